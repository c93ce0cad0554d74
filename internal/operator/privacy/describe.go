package privacy

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"strings"

	"github.com/allscalereceiver/allscale-receiver/internal/operator/export"
	"github.com/allscalereceiver/allscale-receiver/internal/store/backoffice"
	"github.com/allscalereceiver/allscale-receiver/internal/store/erasure"
)

const shownRows = 20

// Describe lists what would be erased.
func Describe(ctx context.Context, queries *backoffice.Queries, eraser *erasure.Eraser, found erasure.Personal, out io.Writer) error {
	if err := list(ctx, queries, found.PaymentSeqs, found.DeliveryIDs, out); err != nil {
		return err
	}
	awaited, err := eraser.CountAwaited(ctx, found.PaymentSeqs)
	if awaited > 0 {
		fmt.Fprintf(out, "\nA destination still awaits %d of these payments. It would get them without the payer and extra_obj.\n", awaited)
	}
	return err
}

// DescribeRelated lists the rows that may belong to the same person, but that are erased only if the operator names them:
// those from the same wallet, and unreadable bodies that mention the id.
func DescribeRelated(ctx context.Context, queries *backoffice.Queries, found erasure.Found, out io.Writer) error {
	if len(found.Wallets) > 0 {
		fmt.Fprint(out, "\nLeft alone, since they only come from the same wallet, which may be an exchange's:\n")
		if err := list(ctx, queries, found.WalletSeqs, found.WalletDeliveryIDs, out); err != nil {
			return err
		}
		var wallets [][]string
		for _, wallet := range found.Wallets {
			wallets = append(wallets, []string{"Wallet", wallet})
		}
		if err := export.Table(out, wallets); err != nil {
			return err
		}
		fmt.Fprintln(out, "If it is this person's, run `receiver erase --wallet ADDRESS`.")
	}
	if len(found.MentionIDs) > 0 {
		fmt.Fprint(out, "\nLeft alone, since they cannot be read as payments and only mention the id. Each may be another's money:\n")
		if err := list(ctx, queries, nil, found.MentionIDs, out); err != nil {
			return err
		}
		fmt.Fprintln(out, "Read one with `receiver quarantine show ID`. `receiver erase --delivery ID` leaves nothing of it.")
	}
	return nil
}

// list writes the first shownRows payments and deliveries as a table. It shows business data such as the order, and
// nothing about the payer.
func list(ctx context.Context, queries *backoffice.Queries, paymentSeqs, deliveryIDs []int64, out io.Writer) error {
	table := [][]string{{"", "RECEIVED (UTC)", "STORE", ""}}
	for _, seq := range paymentSeqs[:min(len(paymentSeqs), shownRows)] {
		p, err := queries.Payment(ctx, seq)
		if err != nil {
			return err
		}
		table = append(table, []string{fmt.Sprint("Payment ", seq), export.Clock(&p.ReceivedAt), p.Store,
			fmt.Sprintf("%s %s, order %s", p.AmountCoins, p.Coin(), cmp.Or(export.Text(p.OrderID), "unknown"))})
	}
	for _, id := range deliveryIDs[:min(len(deliveryIDs), shownRows)] {
		k, err := queries.Kept(ctx, id)
		if err != nil {
			return err
		}
		table = append(table, []string{fmt.Sprint("Delivery ", id), export.Clock(&k.ReceivedAt), k.Store, strings.TrimSpace(string(k.Outcome) + " " + k.Reason)})
	}
	if more := len(paymentSeqs) + len(deliveryIDs) - len(table[1:]); more > 0 {
		table = append(table, []string{fmt.Sprintf("and %d more", more)})
	}
	return export.Table(out, table)
}
