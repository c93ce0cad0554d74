package shopapi

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"net/http"
	"slices"
	"strings"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/allscalereceiver/allscale-receiver/internal/payload"
	"github.com/allscalereceiver/allscale-receiver/internal/store"
	"github.com/allscalereceiver/allscale-receiver/internal/store/checkouts"
)

const maxBodyBytes = 16 << 10

// literal is a JSON string, or a number exactly as it was written.
type literal string

func (l *literal) UnmarshalJSONFrom(decoder *jsontext.Decoder) error {
	token, err := decoder.ReadToken()
	switch {
	case err != nil || token.Kind() == 'n':
		return err
	case token.Kind() != '"' && token.Kind() != '0':
		return errors.New("neither a string nor a number")
	}
	*l = literal(token.String())
	return nil
}

type registrationBody struct {
	OrderID *literal `json:"order_id"`
	Price   *struct {
		Amount   *literal `json:"amount"`
		Currency string   `json:"currency"`
	} `json:"price"`
	Test bool `json:"test"`
}

// readBody decodes the request's JSON into body. It refuses an unknown member, since a misplaced price would otherwise
// leave the checkout with no price.
func readBody[T registrationBody | orderBody](c *call, body *T) error {
	raw, err := readBytes(c)
	if err != nil || len(raw) == 0 {
		return err
	}
	if err := json.Unmarshal(raw, body, json.RejectUnknownMembers(true)); err != nil {
		return explainJSON(err)
	}
	return nil
}

// readBytes returns the request's body, without a byte-order mark or the space around it.
func readBytes(c *call) ([]byte, error) {
	raw, err := io.ReadAll(io.LimitReader(c.r.Body, maxBodyBytes+1))
	if len(raw) > maxBodyBytes {
		return nil, &problem{Status: http.StatusRequestEntityTooLarge, Field: "body", Detail: fmt.Sprintf("the body must be at most %d bytes", maxBodyBytes)}
	} else if err != nil {
		return nil, badField("body", "did not arrive whole and in time")
	}
	return bytes.TrimSpace(bytes.TrimPrefix(raw, []byte("\uFEFF"))), nil
}

func (body registrationBody) registration() (r checkouts.Registration, err error) {
	r = checkouts.Registration{OrderID: (*string)(body.OrderID), Test: body.Test}
	if r.OrderID != nil && strings.ContainsRune(*r.OrderID, 0) {
		return r, badField("order_id", "must not hold a NUL")
	}
	if body.Price == nil {
		return r, nil
	}
	if body.Price.Amount == nil {
		return r, badField("price.amount", "is missing")
	}
	amount, err := payload.ParseAmount(string(*body.Price.Amount))
	if err != nil {
		return r, badField("price.amount", err.Error())
	}
	r.Price = &store.Price{Amount: amount.String(), Currency: payload.Storable(body.Price.Currency)}
	return r, nil
}

func explainJSON(err error) error {
	const shape = `the body is {"order_id": "A-1", "price": {"amount": "12.34", "currency": "USD"}, "test": false}`
	if syntax, broken := errors.AsType[*jsontext.SyntacticError](err); broken {
		return badField("body", fmt.Sprintf("is not valid JSON, or has a key twice, at byte %d", syntax.ByteOffset))
	}
	field := "body"
	if misfit, found := errors.AsType[*json.SemanticError](err); found && misfit.JSONPointer != "" {
		field = strings.Join(slices.Collect(misfit.JSONPointer.Tokens()), ".")
	}
	if errors.Is(err, json.ErrUnknownName) {
		return badField(field, "is not a known field: "+shape)
	}
	return badField(field, "has the wrong type: "+shape)
}
