package notify

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strings"
	"unicode"

	"github.com/allscalereceiver/allscale-receiver/internal/base/keyring"
	"github.com/allscalereceiver/allscale-receiver/internal/operator/attention"
	"github.com/allscalereceiver/allscale-receiver/internal/operator/casework"
	"github.com/allscalereceiver/allscale-receiver/internal/store"
	"github.com/allscalereceiver/allscale-receiver/internal/store/backoffice"
	"github.com/allscalereceiver/allscale-receiver/internal/store/notices"
)

const (
	// These limits keep a message short enough for a phone's screen, and for every service.
	shownCases    = 3
	shownTroubles = 5
	maxQuoted     = 60
)

// Message is one notification for a person. It holds nothing about a payer, and no secret.
type Message struct {
	// Subject is the first line of the Text. No order id is in it.
	Subject, Text string
}

// Formatter writes a receiver's messages. Name begins each subject, and ConsoleURL is the base of each link.
type Formatter struct{ Name, ConsoleURL string }

// Test returns the message that `doctor --notify` sends.
func (f Formatter) Test() Message {
	return f.message("a test", "This is where you will hear of a payment that needs you, or of an outage.\n"+f.next("/", "receiver status"))
}

func (f Formatter) throughAgain() Message {
	return f.message("messages get through again", "Some had failed. Nothing new needs you.")
}

func (f Formatter) message(headline string, paragraphs ...string) Message {
	subject := cmp.Or(escapeMarkup(f.Name), "AllScale receiver") + ": " + headline
	return Message{Subject: subject, Text: strings.TrimSpace(strings.Join(append([]string{subject}, paragraphs...), "\n\n"))}
}

// next says where the reader should go next: a link to the console if there can be one, and otherwise a command.
func (f Formatter) next(path, command string) string {
	switch {
	case f.ConsoleURL != "" && path != "":
		return strings.TrimRight(f.ConsoleURL, "/") + path
	case command != "":
		return "On the server: " + command
	default:
		return "On the server: receiver status"
	}
}

// compose writes the message for n. untold lists every case that no message has yet reported, and first has the first
// few of those cases in full.
func (f Formatter) compose(n news, untold []notices.Untold, first []backoffice.Case) Message {
	var headlines, paragraphs []string
	for _, c := range n.begun[:min(len(n.begun), shownTroubles)] {
		paragraphs = append(paragraphs, c.Summary()+".\n"+c.Advice+"\n"+f.next(c.Link, c.Command))
	}
	if len(n.begun) > shownTroubles {
		paragraphs = append(paragraphs, fmt.Sprintf("And %d more.\n%s", len(n.begun)-shownTroubles, f.next("/", "receiver status")))
	}
	if len(n.begun) > 0 {
		headlines = append(headlines, plural(len(n.begun), "something is wrong", "%d things are wrong"))
	}

	if n.newCases {
		headlines = append(headlines, plural(len(untold), "a case needs you", "%d cases need you"))
		paragraphs = append(paragraphs, f.cases(untold, first)...)
	}

	for _, key := range slices.Sorted(maps.Keys(n.ended)) {
		t := n.ended[key]
		paragraphs = append(paragraphs, t.Over+" The trouble began on "+t.Since.UTC().Format("2 Jan at 15:04")+" UTC.")
	}
	if len(n.ended) > 0 {
		headlines = append(headlines, plural(len(n.ended), "a trouble is over", "%d troubles are over"))
	}

	if len(n.reminders) > 0 {
		headlines = append(headlines, "still waiting for you")
		paragraphs = append(paragraphs, "Still open:\n"+summaries(n.reminders)+"\n"+f.next("/", "receiver status"))
	}
	return f.message(strings.Join(headlines, ", and "), paragraphs...)
}

func (f Formatter) cases(untold []notices.Untold, first []backoffice.Case) (paragraphs []string) {
	if len(untold) > shownCases {
		counts := map[store.CaseKind]int64{}
		for _, c := range untold {
			counts[c.Kind]++
		}
		var kinds []attention.Concern
		for _, kind := range casework.Kinds {
			if counts[kind.Name] > 0 {
				kinds = append(kinds, attention.Concern{Count: counts[kind.Name], What: kind.Counted})
			}
		}
		paragraphs = append(paragraphs, summaries(kinds))
	}
	for _, c := range first {
		c = escapeCase(c)
		next := f.next(fmt.Sprint("/cases/", c.ID), fmt.Sprint("receiver cases show ", c.ID))
		paragraphs = append(paragraphs, about(c)+casework.Happened(c)+"\n"+casework.Advice(c)+"\n"+next)
	}
	if more := len(untold) - len(first); more > 0 {
		paragraphs = append(paragraphs, fmt.Sprintf("And %d more.\n%s", more, f.next("/cases", "receiver cases")))
	}
	return paragraphs
}

func about(c backoffice.Case) string {
	var where string
	if c.Store != nil && *c.Store != keyring.DefaultStore {
		where = " of store " + *c.Store
	}
	switch {
	case c.OrderID != nil:
		return "Order " + *c.OrderID + where + ": "
	case c.CheckoutIntentID != nil:
		return "Checkout " + *c.CheckoutIntentID + where + ": "
	default:
		return ""
	}
}

func summaries(concerns []attention.Concern) string {
	lines := make([]string, len(concerns))
	for i, c := range concerns {
		lines[i] = "• " + c.Summary()
	}
	return strings.Join(lines, "\n")
}

func plural(count int, one, several string) string {
	if count == 1 {
		return one
	}
	return fmt.Sprintf(several, count)
}

// escapeCase returns a copy of a case that is safe to quote in a message: every text that came from outside has been
// through escapeMarkup.
func escapeCase(c backoffice.Case) backoffice.Case {
	for _, text := range []**string{&c.Store, &c.OrderID, &c.CheckoutIntentID} {
		if *text != nil {
			*text = new(escapeMarkup(**text))
		}
	}
	for _, price := range []**store.Price{&c.Price, &c.Coins, &c.Expected, &c.Asked, &c.Paid, &c.Refunded, &c.OrderPrice} {
		if *price != nil {
			*price = new(escapePrice(**price))
		}
	}
	c.OrderPrices = slices.Clone(c.OrderPrices)
	for i, price := range c.OrderPrices {
		c.OrderPrices[i] = escapePrice(price)
	}
	c.OrderPayments = slices.Clone(c.OrderPayments)
	for i, payment := range c.OrderPayments {
		c.OrderPayments[i].Price = escapePrice(payment.Price)
	}
	c.DeclineReason = nil // it may name the payer
	// A store's case may have outside text in its detail. A case with no store is about the whole database, and the
	// receiver wrote its detail.
	if c.Store != nil && c.Detail != nil {
		reason, _, _ := strings.Cut(*c.Detail, ":") // the rest may name a field of the body
		c.Detail = new(escapeMarkup(reason))
	}
	return c
}

func escapePrice(p store.Price) store.Price {
	return store.Price{Amount: p.Amount, Currency: escapeMarkup(p.Currency)}
}

// escapeMarkup shortens text, and keeps a chat or mail program from reading it as markup, a mention or a link. Each service
// has its own markup and escapes, so a character that is special in any of them is replaced by its full-width form.
func escapeMarkup(text string) string {
	const toFullWidth = 0xFEE0
	runes := []rune(text)
	if len(runes) > maxQuoted {
		runes = append(runes[:maxQuoted-1], '…')
	}
	for i, r := range runes {
		switch {
		case !unicode.IsPrint(r):
			runes[i] = '?'
		case strings.ContainsRune("@<>&[]()`*~|\\:!{}", r):
			runes[i] = r + toFullWidth
		case r == '.' && i+1 < len(runes) && unicode.IsLetter(runes[i+1]): // a host name would become a link
			runes[i] = r + toFullWidth
		}
	}
	return string(runes)
}
