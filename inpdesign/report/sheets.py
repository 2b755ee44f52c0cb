"""Write tables as CSV and .xlsx, so that a spreadsheet never runs a user's text as a formula."""

import csv
import io

from inpdesign.report.schedule import Cell, Table

_EXCEL_ROWS = 1_048_575


def _harmless(cell: Cell) -> Cell:
    """A spreadsheet would run an ID such as =A1; an apostrophe before it prevents that."""
    if isinstance(cell, str):
        return f"'{cell}" if cell.startswith(("=", "+", "-", "@", "\t", "\r")) else cell
    return int(cell) if isinstance(cell, float) and cell.is_integer() and abs(cell) < 1e15 else cell


def to_csv(table: Table) -> bytes:
    text = io.StringIO()
    csv.writer(text).writerows([table.columns, *(map(_harmless, row) for row in table.rows)])
    # Excel reads a file as UTF-8 only if it starts with a byte-order mark.
    return text.getvalue().encode("ascii" if text.getvalue().isascii() else "utf-8-sig")


def to_xlsx(tables: dict[str, Table]) -> bytes:
    """Return a workbook with a sheet for each table, with a total under its cost column."""
    import xlsxwriter
    from xlsxwriter.utility import xl_range

    data = io.BytesIO()
    options = {"in_memory": True, "strings_to_formulas": False, "strings_to_urls": False}
    with xlsxwriter.Workbook(data, options) as book:
        bold, money = book.add_format({"bold": True}), book.add_format({"num_format": "#,##0.00"})
        total = book.add_format({"bold": True, "num_format": "#,##0.00", "top": 1})
        for name, table in tables.items():
            sheet, rows = book.add_worksheet(name), table.rows[: _EXCEL_ROWS - 1]
            cost = table.columns.index("cost")
            for column, title in enumerate(table.columns):
                sheet.set_column(
                    column, column, max(len(title) + 2, 16), money if column == cost else None
                )
                sheet.write_string(0, column, title, bold)
            for number, row in enumerate(rows, 1):
                for column, cell in enumerate(row):
                    if isinstance(cell, float | int):
                        sheet.write_number(number, column, cell)
                    elif cell:
                        sheet.write_string(number, column, cell)
            sheet.freeze_panes(1, 1)
            if rows:
                formula = f"=SUM({xl_range(1, cost, len(rows), cost)})"
                sheet.write_string(len(rows) + 1, 0, "Total", bold)
                amount = sum(float(row[cost] or 0) for row in rows)
                sheet.write_formula(len(rows) + 1, cost, formula, total, amount)
    return data.getvalue()
