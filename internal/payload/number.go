package payload

import (
	"errors"
	"fmt"
	"strconv"
	"strings"

	"github.com/go-json-experiment/json/jsontext"
	"github.com/shopspring/decimal"
)

// MaxDigits is the most that an amount has on either side of the point: as
// many as a 256-bit integer.
const MaxDigits = 78

var (
	errNotNumber = errors.New("is not a decimal number")
	errNegative  = errors.New("is negative")
	errTooLong   = fmt.Errorf("has more than %d digits on one side of the point", MaxDigits)
	errNotWhole  = errors.New("is not a whole number in range")
)

// Amount is an exact, non-negative quantity of a coin that remembers its scale.
type Amount struct{ value decimal.Decimal }

// ParseAmount reads digits with an optional fraction and exponent.
func ParseAmount(text string) (Amount, error) {
	value, err := parseDecimal(text)
	if err != nil {
		return Amount{}, err
	}
	if value.IsNegative() {
		return Amount{}, errNegative
	}
	return Amount{value}, nil
}

// String has no exponent, and as many places as were sent.
func (a Amount) String() string { return a.value.StringFixed(max(0, -a.value.Exponent())) }

// Text is String for an amount that may be absent.
func (a *Amount) Text() *string {
	if a == nil {
		return nil
	}
	return new(a.String())
}

// MarshalText makes an amount a JSON string, which no reader takes for a float.
func (a Amount) MarshalText() ([]byte, error) { return []byte(a.String()), nil }

// parseDecimal checks the size on the text, before any arithmetic: expanding
// 1e999999999 would take minutes.
func parseDecimal(text string) (decimal.Decimal, error) {
	whole, fraction, exponent, err := splitNumber(text)
	if err != nil {
		return decimal.Decimal{}, err
	}
	places := len(fraction) - exponent
	significant := len(strings.TrimLeft(whole+fraction, "0"))
	if places > MaxDigits || significant-places > MaxDigits {
		return decimal.Decimal{}, errTooLong
	}
	value, err := decimal.NewFromString(text)
	if err != nil {
		return decimal.Decimal{}, errNotNumber
	}
	return value, nil
}

func splitNumber(text string) (whole, fraction string, exponent int, err error) {
	mantissa := strings.TrimPrefix(text, "-")
	if i := strings.IndexAny(mantissa, "eE"); i >= 0 {
		power, err := strconv.ParseInt(mantissa[i+1:], 10, 16)
		if errors.Is(err, strconv.ErrRange) {
			return "", "", 0, errTooLong
		} else if err != nil {
			return "", "", 0, errNotNumber
		}
		mantissa = mantissa[:i]
		exponent = int(power)
	}
	whole, fraction, hasPoint := strings.Cut(mantissa, ".")
	if !isDigits(whole) || hasPoint && !isDigits(fraction) {
		return "", "", 0, errNotNumber
	}
	return whole, fraction, exponent, nil
}

func isDigits(text string) bool {
	return text != "" && !strings.ContainsFunc(text, func(r rune) bool { return r < '0' || r > '9' })
}

// parseInteger also takes 12.0, 1.2e1 and "12", which are all exactly twelve.
func parseInteger(value jsontext.Value, bits int) (int64, error) {
	text, _ := literal(value)
	if !isDigits(text) {
		exact, err := parseDecimal(text)
		if err != nil {
			return 0, errNotWhole
		}
		text = exact.String()
	}
	number, err := strconv.ParseInt(text, 10, bits)
	if err != nil {
		return 0, errNotWhole
	}
	return number, nil
}

func (o *object) amount(name string) *Amount {
	value := o.once(name)
	if value == nil {
		return nil
	}
	text, _ := literal(value)
	amount, err := ParseAmount(text)
	if err != nil {
		o.fail(name, err.Error())
		return nil
	}
	return &amount
}

func (o *object) requiredAmount(name string) Amount {
	amount := o.amount(name)
	if amount == nil {
		o.fail(name, "is missing")
		return Amount{}
	}
	return *amount
}

func (o *object) cents(name string) *int64 {
	cents := o.strictInteger(name, 64)
	if cents != nil && *cents < 0 {
		o.fail(name, errNegative.Error())
	}
	return cents
}

// strictInteger may be absent, but not unreadable.
func (o *object) strictInteger(name string, bits int) *int64 {
	value := o.once(name)
	if value == nil {
		return nil
	}
	number, err := parseInteger(value, bits)
	if err != nil {
		o.fail(name, err.Error())
		return nil
	}
	return &number
}

func (o *object) integer(name string, bits int) *int64 {
	value := o.last(name)
	if value == nil {
		return nil
	}
	number, err := parseInteger(value, bits)
	if err != nil {
		o.warn(name, err.Error()+"; stored as null")
		return nil
	}
	return &number
}
