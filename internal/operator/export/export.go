// Package export writes lists for people and programs, a page at a time.
// Amounts stay exact, and a payer's text stays text in a terminal or a spreadsheet.
package export

import (
	"encoding/csv"
	"encoding/json"
	"fmt"
	"io"
	"slices"
	"strconv"
	"strings"
	"text/tabwriter"
	"unicode"
	"unicode/utf8"

	"github.com/allscalereceiver/allscale-receiver/internal/store/backoffice"
)

// Shape says how one kind of row is read, and written as a table or as CSV. As JSON, a row is T's own encoding.
type Shape[T any] struct {
	List backoffice.List[T]
	// A table has only the main columns, and CSV has them all.
	tableHeader, csvHeader []string
	tableRow, csvRow       func(T) []string
	// signedColumn names a CSV column of amounts that may be negative. It holds nothing else, so it is not escaped.
	signedColumn string
}

// Writer writes one list, a page at a time. Write buffers nothing: the page has been passed to the output when it
// returns.
type Writer[T any] interface {
	Write(page []T) error
	Close() error
}

// Writer returns a writer for the format csv, json or jsonl. Any other format gives a table.
func (s Shape[T]) Writer(format string, out io.Writer) Writer[T] {
	switch format {
	case "csv":
		return &csvWriter[T]{Shape: s, out: csv.NewWriter(out)}
	case "json", "jsonl":
		return &jsonWriter[T]{out: out, array: format == "json"}
	default:
		return &tableWriter[T]{Shape: s, out: out}
	}
}

// Printable makes text safe for a terminal, where an escape sequence could
// repaint the screen and a line break could pose as another row.
func Printable(text string) string {
	if utf8.ValidString(text) && !strings.ContainsFunc(text, func(r rune) bool { return !unicode.IsGraphic(r) }) {
		return text
	}
	return strconv.QuoteToGraphic(text)
}

// Table writes aligned columns of Printable text.
func Table(out io.Writer, rows [][]string) error {
	table := tabwriter.NewWriter(out, 0, 0, 2, ' ', 0)
	for _, row := range rows {
		cells := make([]string, len(row))
		for i, cell := range row {
			cells[i] = Printable(cell)
		}
		fmt.Fprintln(table, strings.Join(cells, "\t"))
	}
	return table.Flush()
}

type tableWriter[T any] struct {
	Shape[T]
	out    io.Writer
	widths []int
}

// Write keeps its columns' widths from page to page, so that --follow stays aligned.
func (w *tableWriter[T]) Write(page []T) error {
	var rows [][]string
	if w.widths == nil {
		rows = append(rows, slices.Clone(w.tableHeader))
		w.widths = make([]int, len(rows[0]))
	}
	for _, p := range page {
		rows = append(rows, w.tableRow(p))
	}
	for _, row := range rows {
		for i := range row {
			row[i] = Printable(row[i])
			w.widths[i] = min(max(w.widths[i], utf8.RuneCountInString(row[i])), 64)
		}
	}
	var lines strings.Builder
	for _, row := range rows {
		for i, cell := range row[:len(row)-1] {
			fmt.Fprintf(&lines, "%-*s  ", w.widths[i], cell)
		}
		lines.WriteString(row[len(row)-1] + "\n")
	}
	_, err := io.WriteString(w.out, lines.String())
	return err
}

func (*tableWriter[T]) Close() error { return nil }

type jsonWriter[T any] struct {
	out     io.Writer
	array   bool
	started bool
}

func (w *jsonWriter[T]) Write(page []T) error {
	var chunk []byte
	for _, p := range page {
		object, err := json.Marshal(p)
		switch {
		case err != nil:
			return err
		case !w.array:
			object = append(object, '\n')
		case w.started:
			chunk = append(chunk, ",\n"...)
		default:
			chunk = append(chunk, "[\n"...)
		}
		chunk = append(chunk, object...)
		w.started = true
	}
	_, err := w.out.Write(chunk)
	return err
}

func (w *jsonWriter[T]) Close() (err error) {
	if w.array && w.started {
		_, err = io.WriteString(w.out, "\n]\n")
	} else if w.array {
		_, err = io.WriteString(w.out, "[]\n")
	}
	return err
}

type csvWriter[T any] struct {
	Shape[T]
	out     *csv.Writer
	started bool
}

func (w *csvWriter[T]) Write(page []T) error {
	var records [][]string
	if !w.started {
		records = append(records, w.csvHeader)
		w.started = true
	}
	for _, p := range page {
		record := w.csvRow(p)
		for i, cell := range record {
			if w.csvHeader[i] != w.signedColumn {
				record[i] = EscapeFormula(cell)
			}
		}
		records = append(records, record)
	}
	return w.out.WriteAll(records)
}

func (*csvWriter[T]) Close() error { return nil }

// EscapeFormula puts an apostrophe before whatever a spreadsheet could run as a formula.
func EscapeFormula(cell string) string {
	first, _ := utf8.DecodeRuneInString(strings.TrimLeft(cell, " \u00a0"))
	if strings.ContainsRune("=+-@\t\r\n＝＋－＠", first) {
		return "'" + cell
	}
	return cell
}
