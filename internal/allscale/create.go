package allscale

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"strings"
	"time"
	"unicode"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/allscalereceiver/allscale-receiver/internal/base/keyring"
)

// A payer is waiting, so there are few attempts, and no long pause between them.
const (
	createAttempts = 3
	createMaxWait  = 2 * time.Second
)

// maxURLBytes keeps a redirect to a checkout within the 4 KiB of headers that common proxies allow.
const maxURLBytes = 2048

// StableCoins maps each coin's symbol to AllScale's number for that coin.
var StableCoins = map[string]int64{"USDT": 1, "USDC": 2}

// Order is what a checkout is created from. It has a Currency or a StableCoin.
type Order struct {
	AmountCents   int64          `json:"amount_cents"`
	Currency      int64          `json:"currency,omitzero"`
	StableCoin    int64          `json:"stable_coin,omitzero"`
	AcceptedCoins []int64        `json:"accepted_stable_coins,omitempty"`
	OrderID       string         `json:"order_id"`
	Description   string         `json:"order_description,omitzero"`
	UserID        string         `json:"user_id,omitzero"`
	UserName      string         `json:"user_name,omitzero"`
	RedirectURL   string         `json:"redirect_url,omitzero"`
	Extra         jsontext.Value `json:"extra,omitzero"`
}

// Checkout is a checkout that AllScale has just created.
type Checkout struct {
	ID  string `json:"allscale_checkout_intent_id"`
	URL string `json:"checkout_url"`
}

// Create creates a checkout. It bypasses the rate limit, so that a payer never waits behind polling. An attempt that
// seems to fail may leave a checkout behind, which is harmless, since nobody has seen its URL.
func (c *Client) Create(ctx context.Context, store keyring.Store, order Order) (Checkout, error) {
	content, err := json.Marshal(order)
	if err != nil {
		return Checkout{}, err
	}
	for attempt := 1; ; attempt++ {
		r, err := c.attempt(ctx, store, http.MethodPost, "/v1/checkout_intents/", content)
		if err == nil {
			return readCheckout(r.payload)
		}
		again, retry := errors.AsType[temporary](err)
		c.throttle(store.Name, again.retryAfter) // holds back polling, but not the next Create
		if !retry || attempt == createAttempts || again.retryAfter > createMaxWait {
			return Checkout{}, err
		}
		select {
		case <-ctx.Done():
			return Checkout{}, err
		case <-time.After(max(firstBackoff, again.retryAfter)):
		}
	}
}

// readCheckout refuses what a shop could not safely put into a redirect, or the receiver could not ask about. Its
// errors quote nothing, since they reach the shop and the log.
func readCheckout(text []byte) (created Checkout, err error) {
	if json.Unmarshal(text, &created) != nil {
		return Checkout{}, errors.New("AllScale's reply has no checkout's id and URL")
	}
	if !fitsInPath(created.ID) || strings.ContainsFunc(created.ID, isUnseen) {
		return Checkout{}, errors.New("in AllScale's reply, the checkout's id is missing, too long, or has a character that an id cannot have")
	}
	if fault := faultOfURL(created.URL); fault != "" {
		return Checkout{}, errors.New("in AllScale's reply, checkout_url " + fault)
	}
	return created, nil
}

func faultOfURL(text string) string {
	parsed, err := url.Parse(text)
	switch {
	case len(text) > maxURLBytes:
		return fmt.Sprintf("is longer than %d bytes", maxURLBytes)
	case strings.ContainsFunc(text, isUnseen):
		return "has a space, a line break or another character that cannot be seen"
	case err != nil || parsed.Hostname() == "":
		return "is not a URL with a host"
	case parsed.User != nil:
		return "has a user name before its host"
	case !isSecure(parsed):
		return "is not https, and not on loopback"
	}
	return ""
}

func isUnseen(r rune) bool { return unicode.IsSpace(r) || !unicode.IsGraphic(r) }
