package report

// The workbook's sheets that have a row for each payment, and for each refund.

import (
	"cmp"
	"time"

	"github.com/xuri/excelize/v2"

	"github.com/allscalereceiver/allscale-receiver/internal/operator/export"
	"github.com/allscalereceiver/allscale-receiver/internal/store/backoffice"
)

func (w *workbook) paymentList(zone *time.Location, payments int) (*sheet, error) {
	headings := w.headings("Seq", "Received ("+zone.String()+")", "Store", "Order", "Amount", "Coin", "Price", "Currency", "Fee", "Net",
		"Match", "User", "Name", "Checkout intent", "Chain", "Transaction hash", "Overpaid", "Refunded")
	list, err := w.open(paymentsSheet, 1+payments, len(headings), 11, 27, 12, 22, 28, 13, 28, 13, 24, 28, 18, 18, 24, 27, 10, 70, 24, 24)
	if err != nil {
		return nil, err
	}
	return list, list.addFrozen(headings)
}

func (w *workbook) paymentRow(p backoffice.BookedPayment, zone *time.Location) []excelize.Cell {
	var chain excelize.Cell
	if p.ChainID != nil {
		chain = text(counted(*p.ChainID))
	}
	return []excelize.Cell{
		{Value: p.Seq, StyleID: w.figure}, w.localTime(p.ReceivedAt, zone), text(p.Store), text(export.Text(p.OrderID)),
		w.exact(p.Amount), text(group{unit: p.Coin, test: p.Test}.shownUnit()), w.exact(p.Price), text(group{unit: p.Currency, test: p.Test}.shownUnit()),
		w.exact(export.Text(p.Fee)), w.exact(export.Text(p.Net)), text(p.Match.Words()),
		text(export.Text(p.UserID)), text(export.Text(p.UserName)), text(p.CheckoutIntentID), chain, text(export.Text(p.TxHash)),
		w.exact(export.Text(p.Overpaid)), w.exact(export.Text(p.Refunded)),
	}
}

// writeRefunds adds no sheet for a period with no refunds.
func (w *workbook) writeRefunds(s *summary) error {
	if len(s.refunds) == 0 {
		return nil
	}
	if _, err := w.NewSheet(refundsSheet); err != nil {
		return err
	}
	headings := w.headings("Refund", "Date ("+s.Zone.String()+")", "Store", "Order", "Amount", "Coin", "Payment", "For", "Voids", "Recorded by", "Transaction hash")
	list, err := w.open(refundsSheet, 1+len(s.refunds), len(headings), 11, 27, 12, 22, 28, 13, 11, 16, 11, 18, 70)
	if err != nil {
		return err
	}
	err = list.addFrozen(headings)
	for _, f := range s.refunds {
		err = cmp.Or(err, list.add(
			w.number(&f.ID), w.localTime(f.RefundedAt, s.Zone), text(f.Store), text(export.Text(f.OrderID)),
			w.exact(export.Text(f.AmountCoins)), text(group{unit: refundCoin(f), test: f.Test}.shownUnit()),
			w.number(f.PaymentSeq), text(refundEvent(f)), w.number(f.Voids), text(f.RecordedBy), text(export.Text(f.TxHash))))
	}
	return cmp.Or(err, list.Flush())
}

// addFrozen adds a first row that stays in view.
func (s *sheet) addFrozen(headings []excelize.Cell) error {
	return cmp.Or(s.SetPanes(&excelize.Panes{Freeze: true, YSplit: 1, TopLeftCell: "A2", ActivePane: "bottomLeft"}), s.add(headings...))
}
