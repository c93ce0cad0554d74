// Package export writes payments for people and programs, a page at a time.
// Amounts stay exact, and a payer's text stays text in a terminal or a spreadsheet.
package export

import (
	"encoding/csv"
	"encoding/json"
	"fmt"
	"io"
	"strconv"
	"strings"
	"text/tabwriter"
	"time"
	"unicode"
	"unicode/utf8"

	"github.com/allscalereceiver/allscale-receiver/internal/store"
)

// Writer writes one list of payments. Each page has left the process when Write returns.
type Writer interface {
	Write(page []store.Payment) error
	Close() error
}

// New returns the writer of a format: csv, json, jsonl, or else table.
func New(format string, out io.Writer) Writer {
	switch format {
	case "csv":
		return &csvWriter{out: csv.NewWriter(out)}
	case "json", "jsonl":
		return &jsonWriter{out: out, array: format == "json"}
	default:
		return &tableWriter{out: out}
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

type tableWriter struct {
	out    io.Writer
	widths []int
}

// Write keeps its columns' widths from page to page, so that --follow stays aligned.
func (w *tableWriter) Write(page []store.Payment) error {
	var rows [][]string
	if w.widths == nil {
		rows = append(rows, []string{"SEQ", "RECEIVED (UTC)", "STORE", "AMOUNT", "COIN", "PRICE", "ORDER", "INTENT", "SOURCE"})
		w.widths = make([]int, len(rows[0]))
	}
	for _, p := range page {
		rows = append(rows, []string{
			number(&p.Seq), p.ReceivedAt.UTC().Format(time.DateTime), p.Store, p.AmountCoins, p.Coin(),
			p.Price(), text(p.OrderID), p.CheckoutIntentID, p.Source,
		})
	}
	for _, row := range rows {
		for i := range row[:len(row)-1] {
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

func (*tableWriter) Close() error { return nil }

type jsonWriter struct {
	out     io.Writer
	array   bool
	started bool
}

func (w *jsonWriter) Write(page []store.Payment) error {
	var chunk []byte
	for _, p := range page {
		p.ReceivedAt = p.ReceivedAt.UTC()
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
		chunk, w.started = append(chunk, object...), true
	}
	_, err := w.out.Write(chunk)
	return err
}

func (w *jsonWriter) Close() (err error) {
	if w.array && w.started {
		_, err = io.WriteString(w.out, "\n]\n")
	} else if w.array {
		_, err = io.WriteString(w.out, "[]\n")
	}
	return err
}

type csvWriter struct {
	out     *csv.Writer
	started bool
}

var csvHeader = []string{
	"seq", "store", "webhook_id", "transaction_id", "checkout_intent_id", "order_id", "user_id", "user_name",
	"amount_cents", "currency", "currency_symbol", "amount_coins", "coin_symbol", "coin_contract_address",
	"chain_id", "tx_hash", "tx_from", "payment_method_type", "extra_obj", "warnings", "source", "received_at",
}

func (w *csvWriter) Write(page []store.Payment) error {
	var records [][]string
	if !w.started {
		records, w.started = append(records, csvHeader), true
	}
	for _, p := range page {
		record := []string{
			number(&p.Seq), p.Store, text(p.WebhookID), text(p.TransactionID), p.CheckoutIntentID, text(p.OrderID), text(p.UserID), text(p.UserName),
			number(p.AmountCents), number(p.Currency), text(p.CurrencySymbol), p.AmountCoins, p.CoinSymbol, text(p.CoinContractAddress),
			number(p.ChainID), text(p.TxHash), text(p.TxFrom), number(p.PaymentMethodType), string(p.ExtraObj), strings.Join(p.Warnings, "; "),
			p.Source, p.ReceivedAt.UTC().Format(time.RFC3339Nano),
		}
		for i, cell := range record {
			record[i] = defused(cell)
		}
		records = append(records, record)
	}
	return w.out.WriteAll(records)
}

func (*csvWriter) Close() error { return nil }

// defused puts an apostrophe before whatever a spreadsheet could run as a
// formula. Amounts are never negative, so none is touched.
func defused(cell string) string {
	first, _ := utf8.DecodeRuneInString(strings.TrimLeft(cell, " \u00a0"))
	if strings.ContainsRune("=+-@\t\r\n＝＋－＠", first) {
		return "'" + cell
	}
	return cell
}

func text(value *string) string {
	if value == nil {
		return ""
	}
	return *value
}

func number(value *int64) string {
	if value == nil {
		return ""
	}
	return strconv.FormatInt(*value, 10)
}
