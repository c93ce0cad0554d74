package shopapi

import (
	"bytes"
	"context"
	stdjson "encoding/json"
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

func (a *API) checkout(c *call) ([]byte, error) {
	storeName, intentID, err := a.target(c)
	if err != nil {
		return nil, err
	}
	var checkout checkouts.Checkout
	err = a.query(c, func(ctx context.Context) (err error) {
		checkout, err = a.Checkouts.Checkout(ctx, storeName, intentID)
		return err
	})
	if errors.Is(err, store.ErrNotFound) {
		return nil, &problem{Status: http.StatusNotFound, Field: "intent_id", Detail: "this checkout is not registered, watched or paid"}
	} else if err != nil {
		return nil, err
	}
	return stdjson.Marshal(checkout)
}

func (a *API) register(c *call) ([]byte, error) {
	storeName, intentID, err := a.target(c)
	if err != nil {
		return nil, err
	}
	registration, err := readRegistration(c)
	if err != nil {
		return nil, err
	}
	err = a.query(c, func(ctx context.Context) error { return a.Checkouts.Register(ctx, storeName, intentID, registration) })
	if refusal, refused := errors.AsType[*checkouts.RegistrationError](err); refused {
		p := &problem{Status: http.StatusBadRequest, Field: refusal.Argument, Detail: refusal.Message}
		if p.Field == "amount" || p.Field == "currency" {
			p.Field = "price." + p.Field
		}
		if refusal.Conflict {
			p.Status = http.StatusConflict
		}
		return nil, p
	} else if err != nil {
		return nil, err
	}
	return a.checkout(c)
}

func (a *API) target(c *call) (storeName, intentID string, err error) {
	storeName = c.r.PathValue("store")
	intentID = strings.TrimSpace(c.r.PathValue("intent_id"))
	if _, known := a.Ring.ByName(storeName); !known || c.store != "" && c.store != storeName {
		return "", "", &problem{Status: http.StatusNotFound, Field: "store", Detail: "no store has this name in the receiver's settings"}
	}
	if intentID == "" || len(intentID) > payload.MaxIDLength || payload.Storable(intentID) != intentID {
		return "", "", badField("intent_id", fmt.Sprintf("must be 1 to %d bytes of text", payload.MaxIDLength))
	}
	return storeName, intentID, nil
}

// literal is a JSON string, or a number exactly as it was written.
type literal string

func (l *literal) UnmarshalJSONFrom(decoder *jsontext.Decoder) error {
	token, err := decoder.ReadToken()
	if err == nil && token.Kind() != '"' && token.Kind() != '0' {
		return errors.New("neither a string nor a number")
	} else if err == nil {
		*l = literal(token.String())
	}
	return err
}

// readRegistration refuses an unknown member, since a misplaced price would leave the checkout without one.
func readRegistration(c *call) (r checkouts.Registration, err error) {
	raw, err := io.ReadAll(io.LimitReader(c.r.Body, maxBodyBytes+1))
	if len(raw) > maxBodyBytes {
		return r, &problem{Status: http.StatusRequestEntityTooLarge, Field: "body", Detail: fmt.Sprintf("the body must be at most %d bytes", maxBodyBytes)}
	} else if err != nil {
		return r, badField("body", "did not arrive whole and in time")
	}
	var body struct {
		OrderID *literal `json:"order_id"`
		Price   *struct {
			Amount   *literal `json:"amount"`
			Currency string   `json:"currency"`
		} `json:"price"`
		Test bool `json:"test"`
	}
	raw = bytes.TrimSpace(bytes.TrimPrefix(raw, []byte("\uFEFF")))
	if len(raw) > 0 {
		if err := json.Unmarshal(raw, &body, json.RejectUnknownMembers(true)); err != nil {
			return r, explainJSON(err)
		}
	}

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
