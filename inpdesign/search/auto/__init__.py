from inpdesign.search.space import Settings
class AutoSettings(Settings): pass
