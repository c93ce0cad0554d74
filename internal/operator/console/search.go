package console

import (
	"context"
	"errors"
	"net/http"
	"net/url"
	"path"
	"regexp"
	"slices"
	"strings"
	"unicode"

	"github.com/allscalereceiver/allscale-receiver/internal/payload"
	"github.com/allscalereceiver/allscale-receiver/internal/store"
	"github.com/allscalereceiver/allscale-receiver/internal/store/backoffice"
)

const foundRows = 20

var (
	onChain = regexp.MustCompile(`(?i)(?:^|[^0-9a-z])(?:0x)?([0-9a-f]{64}|[0-9a-f]{40})(?:$|[^0-9a-z])`)
	eventID = regexp.MustCompile(`^evt_[0-9a-f]{32}$`)
)

// isSpace is true of white space, and of the invisible format characters that chat programs and web pages add to copied
// text.
func isSpace(r rune) bool { return unicode.IsSpace(r) || unicode.Is(unicode.Cf, r) }

// spellings returns the search terms that a pasted text may stand for: the text without its quotes or spaces, an id
// within it, and each of those in the usual letter cases.
func spellings(pasted string) backoffice.Terms {
	text := strings.TrimFunc(pasted, isSpace)
	bare := strings.TrimFunc(text, func(r rune) bool { return isSpace(r) || strings.ContainsRune(`"'“”‘’<>()[]#.,;`+"`", r) })
	joined := strings.Join(strings.FieldsFunc(bare, isSpace), "")
	ids := []string{text, bare, joined}
	if address, err := url.Parse(joined); err == nil && address.Host != "" {
		ids = append(ids, path.Base(address.Path)) // the URL of a checkout's page ends in its id
	}
	for _, form := range []string{text, joined} {
		if found := onChain.FindStringSubmatch(form); found != nil {
			ids = append(ids, "0x"+found[1], found[1])
		}
	}

	var terms backoffice.Terms
	for _, id := range ids {
		lower := []rune(strings.ToLower(payload.Storable(id)))
		if len(lower) > 1 || len(lower) == 1 && id == text {
			terms = append(terms, id, string(lower), strings.ToUpper(id), strings.ToUpper(string(lower[:1]))+string(lower[1:]))
		}
	}
	return slices.Compact(slices.Sorted(slices.Values(terms)))
}

// terms returns the spellings of a pasted text. If the text is an event's id, it adds the id of that event's checkout
// or claim link.
func (c *Console) terms(ctx context.Context, pasted string) (backoffice.Terms, error) {
	terms := spellings(pasted)
	i := slices.IndexFunc(terms, eventID.MatchString)
	if i < 0 {
		return terms, nil
	}
	subject, err := c.Queries.EventSubject(ctx, terms[i])
	if errors.Is(err, store.ErrNotFound) {
		return terms, nil
	}
	return append(terms, subject), err
}

type searchPage struct {
	Text        string
	Payments    backoffice.Findings[backoffice.Payment]
	WithMatches []backoffice.PaymentWithMatch
	Intents     backoffice.Findings[backoffice.Intent]
	Payouts     backoffice.Findings[backoffice.ClaimLinkEvent]
	Quarantine  backoffice.Findings[backoffice.Kept]

	SearchedPayouts, SearchedDeliveries int64
}

func (c *Console) search(r *http.Request) (searchPage, error) {
	page := searchPage{Text: parameter(r, "q"), SearchedPayouts: backoffice.SearchedPayouts, SearchedDeliveries: backoffice.SearchedDeliveries}
	ctx := r.Context()
	terms, err := c.terms(ctx, page.Text)
	if err != nil || len(terms) == 0 {
		return page, err
	}
	page.Payments, err = c.Queries.SearchPayments(ctx, terms, backoffice.Filter{}, backoffice.End, foundRows)
	if err != nil {
		return page, err
	}
	page.WithMatches, err = c.Queries.WithMatches(ctx, page.Payments.Rows...)
	if err != nil {
		return page, err
	}
	page.Intents, err = c.Queries.SearchIntents(ctx, terms, foundRows)
	if err != nil {
		return page, err
	}
	page.Payouts, err = c.Queries.SearchPayouts(ctx, terms, foundRows)
	if err != nil {
		return page, err
	}
	page.Quarantine, err = c.Queries.SearchQuarantine(ctx, terms, foundRows)
	return page, err
}
