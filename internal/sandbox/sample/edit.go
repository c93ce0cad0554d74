package sample

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"maps"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"unicode/utf8"

	"github.com/agnivade/levenshtein"
	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"
	"github.com/shopspring/decimal"

	"github.com/allscalereceiver/allscale-receiver/internal/payload"
)

var lenient = json.JoinOptions(jsontext.AllowDuplicateNames(true), jsontext.AllowInvalidUTF8(true))

// members splits a JSON object into its members. If body is no JSON object, the error says what is wrong, and where.
func members(body []byte) (object map[string]jsontext.Value, err error) {
	body = bytes.TrimPrefix(body, []byte("\uFEFF"))
	err = json.Unmarshal(body, &object, lenient)
	syntax, broken := errors.AsType[*jsontext.SyntacticError](err)
	switch {
	case err == nil && object != nil:
		return object, nil
	case bytes.IndexByte(body[:min(len(body), 4)], 0) >= 0:
		return nil, errors.New("the body is UTF-16: save it as UTF-8")
	case len(bytes.TrimSpace(body)) == 0:
		return nil, errors.New("the body is empty")
	case !broken:
		return nil, errors.New("the body is not a JSON object: it must start with {")
	}
	at := min(int(syntax.ByteOffset), len(body))
	problem := syntax.Err.Error()
	if trailingComma.Match(body[at:]) {
		problem = "a comma before the closing bracket"
	}
	line := body[bytes.LastIndexByte(body[:at], '\n')+1 : at]
	return nil, fmt.Errorf("the body is not JSON: line %d, column %d: %s", 1+bytes.Count(body[:at], []byte("\n")), 1+utf8.RuneCount(line), problem)
}

var trailingComma = regexp.MustCompile(`^,\s*[]}]`)

// Set changes one field of a JSON object. A path with dots names a nested field. The value is JSON if it reads as JSON,
// and otherwise a string; but a field that is a string stays one, so 5.00 keeps its zeros.
func Set(body []byte, path, value string) ([]byte, error) {
	object, err := members(body)
	if err != nil {
		return nil, err
	}
	raw := jsontext.Value(value)
	field, rest, nested := strings.Cut(path, ".")
	switch kind := object[field].Kind(); {
	case nested && kind == '{':
		raw, err = Set(object[field], rest, value)
	case nested && (kind == 0 || kind == 'n'):
		raw, err = Set([]byte("{}"), rest, value)
	case nested:
		err = errors.New(field + " is not an object")
	case !raw.IsValid() || kind == '"' && raw.Kind() != '"' && raw.Kind() != 'n':
		raw, err = jsontext.AppendQuote(nil, value)
	}
	if err != nil {
		return nil, err
	}
	object[field] = raw
	return json.Marshal(object, lenient, json.Deterministic(true), jsontext.PreserveRawStrings(true))
}

// columns maps a database column to the webhook's field, where the two names differ.
var columns = map[string]string{
	"checkout_intent_id": "all_scale_checkout_intent_id", "transaction_id": "all_scale_transaction_id",
}

// Edit applies FIELD=VALUE changes as people type them. If body is a sample payment, the amount and currency fields
// that were not given are changed to agree with those that were.
func Edit(body []byte, kind payload.Kind, isSample bool, changes []string) (_ []byte, warnings []string, err error) {
	known := fields(kind, body)
	given := map[string]string{}
	for _, change := range changes {
		path, value, ok := strings.Cut(change, "=")
		path = strings.TrimSpace(path)
		if !ok || path == "" {
			return nil, nil, fmt.Errorf("%q is not field=value", change)
		}
		field, _, _ := strings.Cut(path, ".")
		if name := cmp.Or(columns[strings.ToLower(field)], strings.ToLower(field)); slices.Contains(known, name) && !slices.Contains(known, field) {
			path = name + path[len(field):]
		} else if !slices.Contains(known, field) {
			warnings = append(warnings, fmt.Sprintf("%s is no field of this webhook, so the receiver will ignore it: did you mean %s?", field, nearest(field, known)))
		}
		body, err = Set(body, path, value)
		if err != nil {
			return nil, nil, fmt.Errorf("%s: %w", path, err)
		}
		given[path] = strings.Trim(value, `"`)
	}
	for field, value := range dependentFields(given) {
		if _, chosen := given[field]; isSample && kind == payload.KindPayment && !chosen && err == nil {
			body, err = Set(body, field, value)
		}
	}
	return body, warnings, err
}

func fields(kind payload.Kind, body []byte) []string {
	example := Payment()
	more := "status"
	if kind == payload.KindClaimLink {
		example = ClaimLink()
		more = "refund_tx_hash"
	}
	known, _ := members(example)
	own, _ := members(body)
	maps.Copy(known, own)
	return append(slices.Sorted(maps.Keys(known)), more)
}

// nearest suggests a known field for a mistyped name. It prefers the names that contain what was typed, as amount_coins
// contains amount.
func nearest(typed string, known []string) string {
	typed = strings.ToLower(typed)
	if holding := slices.DeleteFunc(slices.Clone(known), func(name string) bool { return !strings.Contains(name, typed) }); len(holding) > 0 {
		return strings.Join(holding, " or ")
	}
	return slices.MinFunc(known, func(a, b string) int {
		return levenshtein.ComputeDistance(typed, a) - levenshtein.ComputeDistance(typed, b)
	})
}

// dependentFields returns the amount and currency fields that agree with those given, at a rate of one coin to one unit of
// currency.
func dependentFields(given map[string]string) map[string]string {
	follow := map[string]string{}
	if coins, err := payload.ParseAmount(given["amount_coins"]); err == nil {
		if cents := decimal.RequireFromString(coins.String()).Shift(2).Round(0); cents.BigInt().IsInt64() {
			follow["amount_cents"] = cents.String()
		}
	}
	if cents, err := strconv.ParseInt(given["amount_cents"], 10, 64); err == nil {
		follow["amount_coins"] = decimal.New(cents, -2).StringFixed(6)
	}
	for number, symbol := range payload.Currencies {
		if given["currency"] == strconv.FormatInt(number, 10) || given["currency_symbol"] == symbol {
			follow["currency"] = strconv.FormatInt(number, 10)
			follow["currency_symbol"] = symbol
		}
	}
	if given["amount_cents"] == "null" || given["currency"] == "null" { // priced in the coin
		follow["amount_cents"] = "null"
		follow["currency"] = "null"
		follow["currency_symbol"] = "null"
	}
	return follow
}

// Review returns the warnings that the receiver will record for a body, or why the body is no JSON object.
func Review(kind payload.Kind, body []byte) []string {
	if _, err := members(body); err != nil {
		return []string{err.Error()}
	}
	switch event := payload.Decode(kind, WebhookID(body), body); {
	case event.Payment != nil:
		return event.Payment.Warnings
	case event.ClaimLink != nil:
		return event.ClaimLink.Warnings
	default:
		return nil // the receiver's reply will say why the body was not stored
	}
}
