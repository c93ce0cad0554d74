package shopapi

import (
	"context"
	stdjson "encoding/json"
	"errors"
	"fmt"
	"net/http"
	"strings"

	"github.com/allscalereceiver/allscale-receiver/internal/base/keyring"
	"github.com/allscalereceiver/allscale-receiver/internal/payload"
	"github.com/allscalereceiver/allscale-receiver/internal/store"
	"github.com/allscalereceiver/allscale-receiver/internal/store/checkouts"
)

func (a *API) checkout(c *call) ([]byte, error) {
	storeName, intentID, err := a.target(c)
	if err != nil {
		return nil, err
	}
	checkout, err := a.lookUp(c, storeName, intentID)
	if err != nil {
		return nil, err
	}
	return stdjson.Marshal(checkout)
}

func (a *API) lookUp(c *call, storeName, intentID string) (checkout checkouts.Checkout, err error) {
	err = a.query(c, func(ctx context.Context) (err error) {
		checkout, err = a.Checkouts.Checkout(ctx, storeName, intentID)
		return err
	})
	if errors.Is(err, store.ErrNotFound) {
		err = &problem{Status: http.StatusNotFound, Field: "intent_id", Detail: "this checkout is not registered, watched or paid"}
	}
	return checkout, err
}

func (a *API) register(c *call) ([]byte, error) {
	storeName, intentID, err := a.target(c)
	if err != nil {
		return nil, err
	}
	var body registrationBody
	if err := readBody(c, &body); err != nil {
		return nil, err
	}
	registration, err := body.registration()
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

// store is the same for one that is hidden from the token as for one that does not exist.
func (a *API) store(c *call) (keyring.Store, error) {
	named, known := a.Ring.ByName(c.r.PathValue("store"))
	if !known || c.store != "" && c.store != named.Name {
		return keyring.Store{}, &problem{Status: http.StatusNotFound, Field: "store", Detail: "no store has this name in the receiver's settings"}
	}
	return named, nil
}

func (a *API) target(c *call) (storeName, intentID string, err error) {
	named, err := a.store(c)
	if err != nil {
		return "", "", err
	}
	intentID = strings.TrimSpace(c.r.PathValue("intent_id"))
	if intentID == "" || len(intentID) > payload.MaxIDLength || payload.Storable(intentID) != intentID {
		return "", "", badField("intent_id", fmt.Sprintf("must be 1 to %d bytes of text", payload.MaxIDLength))
	}
	return named.Name, intentID, nil
}
