package report

import (
	"context"
	"encoding/csv"
	"fmt"
	"io"
	"strconv"
	"strings"
	"time"

	"github.com/allscalereceiver/allscale-receiver/internal/operator/export"
	"github.com/allscalereceiver/allscale-receiver/internal/store/backoffice"
)

// Write writes a report in the format csv, xlsx, or else table. Remarks that CSV has no place for go to notes.
func Write(ctx context.Context, queries *backoffice.Queries, r Request, format string, out, notes io.Writer) error {
	export.WarnOfUnknownStore(ctx, queries, r.Store, notes)
	return queries.OpenBooks(ctx, backoffice.Filter{Store: r.Store, Since: r.Since, Until: r.Until}, func(books backoffice.Books) error {
		if format == "xlsx" {
			return writeWorkbook(ctx, books, r, out)
		}
		s, err := summarise(ctx, books, r, func(backoffice.BookedPayment) error { return nil })
		if err != nil {
			return err
		} else if format == "csv" {
			writeLines(notes, s.remarks())
			return s.writeCSV(out)
		}
		return s.writeTable(out)
	})
}

// column is one column of a section, as the table and the workbook show it.
type column struct {
	title  string
	figure bool
	of     func(*line) string
}

func counted(n int64) string { return strconv.FormatInt(n, 10) }

var titles = map[section]string{payments: "Payments", prices: "Their prices", payouts: "Payouts", refunded: "Refunded", open: "Still open"}

func (s *summary) columns(of section) (columns []column) {
	add := func(applies bool, more ...column) {
		if applies {
			columns = append(columns, more...)
		}
	}
	add(s.ByDay, column{"Day", false, func(l *line) string { return l.day }})
	add(true, column{"Store", false, func(l *line) string { return l.store }})
	add(of == prices, column{"Currency", false, (*line).shownUnit})
	add(of != prices, column{"Coin", false, (*line).shownUnit})
	add(of == payouts, column{"Event", false, func(l *line) string { return l.event }})
	add(of == refunded, column{"For", false, func(l *line) string { return l.event }})
	add(of == open, column{"Case", false, func(l *line) string { return l.event }})
	add(true,
		column{"Count", true, func(l *line) string { return counted(l.count) }},
		column{"Amount", true, func(l *line) string { return l.amount.String() }})
	add(of == payments,
		column{"Fee", true, func(l *line) string { return l.fee.String() }},
		column{"Net", true, func(l *line) string { return l.net.String() }},
		column{"Fee unknown", true, func(l *line) string { return counted(l.fee.unknown) }},
		column{"Net unknown", true, func(l *line) string { return counted(l.net.unknown) }},
		column{"Overpaid", true, func(l *line) string { return l.overpaid.String() }})
	return columns
}

func writeLines(out io.Writer, lines []string) {
	for _, text := range lines {
		fmt.Fprintln(out, export.Printable(text))
	}
}

func (s *summary) writeTable(out io.Writer) error {
	writeLines(out, s.period())
	for _, section := range sections {
		lines := s.linesOf(section)
		if len(lines) == 0 && section.isOptional() {
			continue
		}
		if len(lines) == 0 {
			fmt.Fprintf(out, "\n%s: none\n", titles[section])
			continue
		}
		rows := make([][]string, 1+len(lines))
		for _, c := range s.columns(section) {
			rows[0] = append(rows[0], strings.ToUpper(c.title))
			for i, l := range lines {
				rows[1+i] = append(rows[1+i], c.of(l))
			}
		}
		fmt.Fprintf(out, "\n%s\n", titles[section])
		if err := export.Table(out, rows); err != nil {
			return err
		}
	}
	if remarks := s.remarks(); len(remarks) > 0 {
		writeLines(out, append([]string{""}, remarks...))
	}
	return nil
}

// writeCSV writes all sections as one table. Each row names the period, since a row may be copied out alone.
func (s *summary) writeCSV(out io.Writer) error {
	records := [][]string{{
		"section", "day", "store", "unit", "test", "event", "count", "amount", "fee", "net", "fee_unknown", "net_unknown", "since", "until", "zone", "clock", "overpaid",
	}}
	since := s.Since.In(s.Zone).Format(time.RFC3339)
	until := s.Until.In(s.Zone).Format(time.RFC3339)
	if s.Since.IsZero() {
		since = ""
	}
	for _, section := range sections {
		for _, l := range s.linesOf(section) {
			var feeUnknown, netUnknown string
			if section == payments {
				feeUnknown = counted(l.fee.unknown)
				netUnknown = counted(l.net.unknown)
			}
			records = append(records, []string{
				string(section), l.day, export.EscapeFormula(l.store), export.EscapeFormula(l.unit), strconv.FormatBool(l.test), export.EscapeFormula(l.event), counted(l.count),
				l.amount.String(), l.fee.String(), l.net.String(), feeUnknown, netUnknown, since, until, s.Zone.String(), clock, l.overpaid.String(),
			})
		}
	}
	return csv.NewWriter(out).WriteAll(records)
}
