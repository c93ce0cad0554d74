package shopapi

import (
	"context"
	"encoding/json"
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
	if checkout.Open {
		a.CheckSoon(storeName, intentID)
	}
	return json.Marshal(checkout)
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
	checkout, err := a.commit(c, storeName, intentID, registration)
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
	return json.Marshal(checkout)
}

// commit registers a checkout in a shared batch, and returns the checkout. If the registration must be tried alone, or
// the checkout must be read back, those statements wait their turn like any other query.
func (a *API) commit(c *call, storeName, intentID string, registration checkouts.Registration) (none checkouts.Checkout, err error) {
	if !a.registering.TryAcquire(1) {
		return none, tooMany("registrations", maxRegistering)
	}
	a.rest(c)
	checkout, err := a.Checkouts.RegisterInBatch(storeName, intentID, registration)
	a.registering.Release(1)
	alone := errors.Is(err, checkouts.ErrTryAlone)
	switch {
	case checkout != nil:
		return *checkout, nil
	case err != nil && !alone:
		return none, err
	}

	err = a.activate(c)
	if err == nil && alone {
		err = a.query(c, func(ctx context.Context) error { return a.Checkouts.Register(ctx, storeName, intentID, registration) })
	}
	if err != nil {
		return none, err
	}
	return a.lookUp(c, storeName, intentID)
}

// store returns the store that the path names. A store that the token may not see gets the same 404 as a store that
// does not exist.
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
