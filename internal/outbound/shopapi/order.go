package shopapi

import (
	"fmt"
	"maps"
	"math"
	"slices"
	"strconv"
	"strings"

	"github.com/go-json-experiment/json/jsontext"
	"github.com/shopspring/decimal"

	"github.com/allscalereceiver/allscale-receiver/internal/allscale"
	"github.com/allscalereceiver/allscale-receiver/internal/payload"
	"github.com/allscalereceiver/allscale-receiver/internal/store"
	"github.com/allscalereceiver/allscale-receiver/internal/store/checkouts"
)

const (
	maxOrderIDBytes = 2000
	ownNumbers      = "a currency's number is AllScale's own, such as 1 for USD and 44 for EUR, and not ISO 4217's"
)

// A sum of binary floats, as JavaScript and PHP make, is off by less than this part of itself. A small sum may be the
// difference of large ones, so the bound has a floor. It has a ceiling too, so that no real fraction passes for an error.
var (
	floatErrorShare = decimal.New(1, -14)
	leastFloatError = decimal.New(1, -9)
	mostFloatError  = decimal.New(1, -4)
)

// orderBody is a request to create a checkout.
type orderBody struct {
	registrationBody `json:",inline"`
	Description      string         `json:"description"`
	RedirectURL      string         `json:"redirect_url"`
	UserID           literal        `json:"user_id"`
	UserName         string         `json:"user_name"`
	Extra            jsontext.Value `json:"extra"`
	AcceptedCoins    []string       `json:"accepted_coins"`
}

// order validates the body. It returns the order to send to AllScale, and the registration that the payment must match.
func (b orderBody) order() (order allscale.Order, expected checkouts.Registration, err error) {
	expected, err = b.registration()
	switch {
	case err != nil:
		return order, expected, err
	case expected.OrderID == nil || strings.TrimSpace(*expected.OrderID) == "" || len(*expected.OrderID) > maxOrderIDBytes:
		return order, expected, badField("order_id", fmt.Sprintf("must be 1 to %d bytes of text", maxOrderIDBytes))
	case expected.Price == nil:
		return order, expected, badField("price", "is missing")
	}
	expected.Price.Currency = code(expected.Price.Currency)
	expected.Price.Amount = withoutFloatError(expected.Price.Amount)
	order, err = priced(*expected.Price)
	if err != nil {
		return order, expected, err
	}
	order.OrderID = *expected.OrderID
	order.Description = b.Description
	order.RedirectURL = b.RedirectURL
	order.UserID = string(b.UserID)
	order.UserName = b.UserName

	if b.Extra.Kind() == '{' {
		order.Extra = b.Extra
	} else if !isNothing(b.Extra) {
		return order, expected, badField("extra", "must be an object")
	}
	for _, name := range b.AcceptedCoins {
		coin, known := allscale.StableCoins[code(name)]
		if !known {
			return order, expected, badField("accepted_coins", "may list USDT and USDC")
		}
		order.AcceptedCoins = append(order.AcceptedCoins, coin)
	}
	return order, expected, nil
}

// isNothing is true of an absent value, of null, and of [], which is how PHP writes an empty map.
func isNothing(value jsontext.Value) bool {
	compact := value.Clone()
	_ = compact.Compact() // it fails only for an absent value, which stays empty
	return slices.Contains([]string{"", "null", "[]"}, string(compact))
}

// withoutFloatError turns an amount such as 19.990000000000002 into the hundredths that were meant. It leaves any other as it is.
func withoutFloatError(text string) string {
	amount := decimal.RequireFromString(text)
	off := amount.Sub(amount.Round(2)).Abs()
	bound := decimal.Min(decimal.Max(amount.Mul(floatErrorShare), leastFloatError), mostFloatError)
	if off.IsZero() || off.GreaterThanOrEqual(bound) {
		return text
	}
	return amount.StringFixed(2)
}

func code(text string) string { return strings.ToUpper(strings.TrimSpace(text)) }

func priced(price store.Price) (order allscale.Order, err error) {
	cents := decimal.RequireFromString(price.Amount).Shift(2)
	switch {
	case !cents.IsInteger():
		return order, badField("price.amount", "must be in whole hundredths, which is all that AllScale takes: round it first")
	case !cents.IsPositive() || cents.GreaterThan(decimal.NewFromInt(math.MaxInt64)):
		return order, badField("price.amount", "must be above 0, and have at most 16 digits before the point")
	}
	order.AmountCents = cents.IntPart()

	currency := price.Currency
	order.StableCoin = allscale.StableCoins[currency]
	for number, known := range payload.Currencies {
		if known == currency {
			order.Currency = number
		}
	}
	if number, err := strconv.ParseInt(currency, 10, 30); err == nil && number > 0 && strconv.FormatInt(number, 10) == currency {
		order.Currency = number
	}
	if order.Currency == 0 && order.StableCoin == 0 {
		return order, badField("price.currency", "must be USDT, USDC, one of "+
			strings.Join(slices.Sorted(maps.Values(payload.Currencies)), ", ")+`, or the number of another, as in "83": `+ownNumbers)
	}
	return order, nil
}
