package standin

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strconv"
	"strings"

	"github.com/shopspring/decimal"

	"github.com/allscalereceiver/allscale-receiver/internal/payload"
	"github.com/allscalereceiver/allscale-receiver/internal/sandbox/sample"
)

var (
	coins = map[int64]string{1: "USDT", 2: "USDC"}
	// How many coins one unit of each currency is worth. The rates are made up, and never change.
	rates = map[string]string{"USD": "1", "AUD": "0.65", "CAD": "0.7", "CNY": "0.14", "EUR": "1.1", "GBP": "1.3", "HKD": "0.13", "JPY": "0.0065", "SGD": "0.75"}

	feeRate  = decimal.New(6, -3)
	leastFee = decimal.New(10, -2)
	// The smallest order, in coins, of a test store, which the stand-in plays. A live store's is 0.1.
	leastOrder = decimal.New(1, -2)
)

const coinPlaces = 6

func ping(*http.Request, []byte) (json.RawMessage, error) { return []byte(`{"pong":"ok"}`), nil }

func fail(*http.Request, []byte) (json.RawMessage, error) {
	return nil, invalid("this route always fails")
}

func echo(_ *http.Request, body []byte) (json.RawMessage, error) {
	if !json.Valid(body) {
		return nil, invalid("the body is not JSON")
	}
	return body, nil
}

func noRoute(*http.Request, []byte) (json.RawMessage, error) {
	return nil, refusal{http.StatusNotFound, codeValidation, "no such route: create with POST /v1/checkout_intents/, the last slash included, " +
		"and ask with GET /v1/checkout_intents/{id} or /v1/checkout_intents/{id}/status"}
}

func (s *Server) askedIntent(r *http.Request) (Intent, error) {
	c, err := s.get(r.PathValue("id"))
	if err != nil {
		return Intent{}, err
	}
	return c.asTheAPISays()
}

func (s *Server) intent(r *http.Request, _ []byte) (json.RawMessage, error) {
	i, err := s.askedIntent(r)
	if err != nil {
		return nil, err
	}
	return json.Marshal(i)
}

func (s *Server) status(r *http.Request, _ []byte) (json.RawMessage, error) {
	i, err := s.askedIntent(r)
	return strconv.AppendInt(nil, int64(i.Status), 10), err
}

type order struct {
	AmountCents   *int64          `json:"amount_cents"`
	Currency      *int64          `json:"currency"`
	StableCoin    *int64          `json:"stable_coin"`
	AcceptedCoins []int64         `json:"accepted_stable_coins"`
	OrderID       *string         `json:"order_id"`
	Description   string          `json:"order_description"`
	UserID        *string         `json:"user_id"`
	UserName      *string         `json:"user_name"`
	RedirectURL   string          `json:"redirect_url"`
	Extra         json.RawMessage `json:"extra"`
}

// Created is the payload of POST /v1/checkout_intents/.
type Created struct {
	URL         string  `json:"checkout_url"`
	ID          string  `json:"allscale_checkout_intent_id"`
	AmountCoins string  `json:"amount_coins"`
	CoinType    int64   `json:"stable_coin_type"`
	Rate        *string `json:"rate"`
}

func readOrder(body []byte) (o order, err error) {
	err = json.Unmarshal(body, &o)
	if misfit, ok := errors.AsType[*json.UnmarshalTypeError](err); ok && misfit.Field != "" {
		return o, invalid(fmt.Sprintf("%s must be of type %s, not %s", misfit.Field, misfit.Type, misfit.Value))
	}
	switch {
	case err != nil:
		return o, invalid("the body is not a JSON object")
	case o.AmountCents == nil || *o.AmountCents <= 0:
		return o, invalid("amount_cents must be a whole number above 0")
	case (o.Currency == nil) == (o.StableCoin == nil):
		return o, invalid("give exactly one of currency and stable_coin")
	case o.Currency != nil && payload.Currencies[*o.Currency] == "":
		return o, invalid(fmt.Sprint("currency must be a number that the stand-in knows: ", strings.TrimPrefix(fmt.Sprint(payload.Currencies), "map")))
	case o.StableCoin != nil && coins[*o.StableCoin] == "" || slices.ContainsFunc(o.AcceptedCoins, func(coin int64) bool { return coins[coin] == "" }):
		return o, invalid("stable_coin and accepted_stable_coins take 1 for USDT and 2 for USDC")
	case o.Extra != nil && o.Extra[0] != '{' && o.Extra[0] != 'n':
		return o, invalid("extra must be an object")
	}
	return o, nil
}

func (s *Server) create(r *http.Request, body []byte) (json.RawMessage, error) {
	o, err := readOrder(body)
	if err != nil {
		return nil, err
	}
	coin := *cmp.Or(o.StableCoin, &append(o.AcceptedCoins, 1)[0])
	i := Intent{
		ID: sample.RandomHex(12), Status: payload.StatusCreated, CoinSymbol: coins[coin], CoinContract: fmt.Sprintf("0x%040x", 0),
		AmountCents: o.AmountCents, Currency: o.Currency, OrderID: o.OrderID, UserID: o.UserID,
	}
	amount := decimal.New(*o.AmountCents, -2)
	if o.Currency != nil {
		symbol := payload.Currencies[*o.Currency]
		i.CurrencySymbol = &symbol
		i.CurrencyRate = new(rates[symbol])
		amount = amount.Mul(decimal.RequireFromString(rates[symbol]))
	}
	i.AmountCoins = amount.StringFixed(coinPlaces)
	if amount.LessThan(leastOrder) {
		return nil, refusal{http.StatusBadRequest, codeTooSmall, "the amount is below the minimum: it must come to at least 0.01 " + i.CoinSymbol}
	}
	if err := s.Put(Checkout{Intent: i, Description: o.Description, UserName: o.UserName, RedirectURL: o.RedirectURL, Extra: o.Extra}); err != nil {
		return nil, err
	}
	return json.Marshal(Created{URL: "http://" + r.Host + "/pay/" + i.ID, ID: i.ID, AmountCoins: i.AmountCoins, CoinType: coin, Rate: i.CurrencyRate})
}
