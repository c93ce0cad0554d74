package report

import (
	"archive/zip"
	"cmp"
	"context"
	"fmt"
	"io"
	"os"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/shopspring/decimal"
	"github.com/xuri/excelize/v2"

	"github.com/allscalereceiver/allscale-receiver/internal/store/backoffice"
)

const (
	summarySheet  = "Summary"
	paymentsSheet = "Payments"
	refundsSheet  = "Refunds"
	// Excel keeps only this many significant digits of a number.
	excelDigits = 15
)

const (
	// maxPayments leaves a row for the header.
	maxPayments = excelize.TotalRows - 1
	// The most payments in a workbook when there is no temporary folder, as in a read-only container. excelize then
	// keeps the whole sheet in memory.
	maxInMemory = 30_000
)

// workbook is an Excel file being written. It streams its sheets, so that memory does not grow with them. A string is
// always written as text, and never as a formula.
type workbook struct {
	*excelize.File
	heading, figureHeading, figure, moment, amount int // styles
	// hasLongAmounts is true once an amount had too many digits for Excel, and was written as text.
	hasLongAmounts bool
}

func writeWorkbook(ctx context.Context, books backoffice.Books, r Request, out io.Writer) error {
	counted, err := books.CountPayments(ctx)
	count := counted.Real
	if r.TestCoins {
		count += counted.Test
	}
	switch {
	case err != nil:
		return err
	case count > maxPayments:
		return fmt.Errorf("the period has %d payments, and a sheet has room for %d: choose a shorter period or one --store, or --format csv", count, maxPayments)
	case count > maxInMemory && !hasTemporaryFolder():
		return fmt.Errorf("a workbook of %d payments needs a temporary folder: set TMPDIR to one that can be written", count)
	}

	w := &workbook{File: excelize.NewFile()}
	defer w.Close()
	if err := w.prepare(); err != nil {
		return err
	}
	list, err := w.paymentList(r.Zone, int(count))
	if err != nil {
		return err
	}
	s, err := summarise(ctx, books, r, func(p backoffice.BookedPayment) error { return list.add(w.paymentRow(p, r.Zone)...) })
	if err != nil {
		return err
	}
	if err := cmp.Or(list.Flush(), w.writeRefunds(s), w.writeSummary(s)); err != nil {
		return err
	}
	// Left to itself, excelize would gather the whole archive in memory first.
	w.SetZipWriter(func(io.Writer) excelize.ZipWriter { return zip.NewWriter(out) })
	return w.Write(io.Discard)
}

func hasTemporaryFolder() bool {
	folder, err := os.MkdirTemp("", "receiver-")
	return err == nil && os.Remove(folder) == nil
}

func (w *workbook) prepare() (err error) {
	style := func(s excelize.Style) int {
		id, styleErr := w.NewStyle(&s)
		err = cmp.Or(err, styleErr)
		return id
	}
	bold := &excelize.Font{Bold: true, Family: "Calibri"}
	right := &excelize.Alignment{Horizontal: "right", Indent: 1}
	w.heading = style(excelize.Style{Font: bold})
	w.figureHeading = style(excelize.Style{Font: bold, Alignment: right})
	w.figure = style(excelize.Style{Alignment: right})
	w.moment = style(excelize.Style{CustomNumFmt: new("yyyy-mm-dd hh:mm:ss"), Alignment: &excelize.Alignment{Horizontal: "left"}})
	w.amount = style(excelize.Style{CustomNumFmt: new("0.00" + strings.Repeat("#", 16)), Alignment: right})
	_, sheetErr := w.NewSheet(paymentsSheet)
	return cmp.Or(err, sheetErr, w.SetSheetName("Sheet1", summarySheet))
}

// sheet is a worksheet that is written one row after another.
type sheet struct {
	*excelize.StreamWriter
	rows int
}

// open starts a sheet. It needs the sheet's size, since the size is written before the rows, and a streaming reader
// relies on it.
func (w *workbook) open(name string, rows, columns int, widths ...float64) (*sheet, error) {
	corner, err := excelize.CoordinatesToCellName(columns, rows)
	if err := cmp.Or(err, w.SetSheetDimension(name, "A1:"+corner)); err != nil {
		return nil, err
	}
	stream, err := w.NewStreamWriter(name)
	for i := len(widths); err == nil && i > 0; i-- {
		err = stream.SetColWidth(i, i, widths[i-1])
	}
	return &sheet{StreamWriter: stream}, err
}

func (s *sheet) add(cells ...excelize.Cell) error {
	row := make([]any, len(cells))
	for i, cell := range cells {
		if cell.Value != nil {
			row[i] = cell
		}
	}
	s.rows++
	return s.SetRow("A"+strconv.Itoa(s.rows), row)
}

func text(value string) excelize.Cell {
	if value == "" {
		return excelize.Cell{}
	}
	return excelize.Cell{Value: value}
}

func (w *workbook) headings(titles ...string) (cells []excelize.Cell) {
	for _, title := range titles {
		cell := excelize.Cell{Value: title, StyleID: w.heading}
		if slices.Contains([]string{"Seq", "Count", "Amount", "Price", "Fee", "Net", "Fee unknown", "Net unknown", "Overpaid", "Refunded", "Refund", "Payment", "Voids"}, title) {
			cell.StyleID = w.figureHeading
		}
		cells = append(cells, cell)
	}
	return cells
}

// exact returns an amount's cell: a number if Excel can keep every digit, and otherwise text. A decimal of at most
// excelDigits digits survives the conversion to a float unchanged.
func (w *workbook) exact(amount string) excelize.Cell {
	if amount == "" {
		return excelize.Cell{}
	}
	value := decimal.RequireFromString(amount)
	if digits := strings.TrimLeft(strings.Replace(value.Abs().String(), ".", "", 1), "0"); len(digits) > excelDigits || places(value) > 18 {
		w.hasLongAmounts = true
		return excelize.Cell{Value: value.String(), StyleID: w.figure}
	}
	return excelize.Cell{Value: value.InexactFloat64(), StyleID: w.amount}
}

// localTime gives the time by the zone's clocks, since Excel's times have no zone. It is truncated to the second, or
// 23:59:59.9 would show as the next day.
func (w *workbook) localTime(at time.Time, zone *time.Location) excelize.Cell {
	_, offset := at.In(zone).Zone()
	return excelize.Cell{Value: at.UTC().Add(time.Duration(offset) * time.Second).Truncate(time.Second), StyleID: w.moment}
}

func (w *workbook) number(value *int64) excelize.Cell {
	if value == nil {
		return excelize.Cell{}
	}
	return excelize.Cell{Value: *value, StyleID: w.figure}
}

func (w *workbook) writeSummary(s *summary) error {
	var rows [][]excelize.Cell
	for _, sentence := range s.period() {
		rows = append(rows, []excelize.Cell{text(sentence)})
	}
	for _, section := range sections {
		columns := s.columns(section)
		lines := s.linesOf(section)
		if len(lines) == 0 && section.isOptional() {
			continue
		}
		table := make([][]excelize.Cell, 1+len(lines))
		for _, c := range columns {
			table[0] = append(table[0], w.headings(c.title)...)
			for i, l := range lines {
				table[1+i] = append(table[1+i], w.cell(c, l))
			}
		}
		rows = append(append(rows, nil, w.headings(titles[section])), table...)
	}
	remarks := s.remarks()
	if w.hasLongAmounts {
		remarks = append(remarks, "Amounts of over 15 digits are text, since Excel would round them. SUM skips those; the totals here do not.")
	}
	rows = append(rows, nil)
	for _, remark := range remarks {
		rows = append(rows, []excelize.Cell{text(remark)})
	}

	widest := slices.MaxFunc(rows, func(a, b []excelize.Cell) int { return len(a) - len(b) })
	page, err := w.open(summarySheet, len(rows), len(widest), 14, 14, 14, 30, 30, 30, 30, 16, 16, 30)
	for i := 0; err == nil && i < len(rows); i++ {
		err = page.add(rows[i]...)
	}
	if err != nil {
		return err
	}
	return page.Flush()
}

func (w *workbook) cell(c column, l *line) excelize.Cell {
	value := c.of(l)
	if !c.figure {
		return text(value)
	} else if count, err := strconv.ParseInt(value, 10, 64); err == nil { // a count, since an amount always has a point
		return excelize.Cell{Value: count, StyleID: w.figure}
	}
	return w.exact(value)
}
