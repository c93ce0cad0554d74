package dev

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"path"
	"time"

	"github.com/allscalereceiver/allscale-receiver/internal/payload"
	"github.com/allscalereceiver/allscale-receiver/internal/sandbox/standin"
	"github.com/allscalereceiver/allscale-receiver/internal/store"
	"github.com/allscalereceiver/allscale-receiver/internal/store/backoffice"
	"github.com/allscalereceiver/allscale-receiver/internal/store/cases"
	"github.com/allscalereceiver/allscale-receiver/internal/store/checkouts"
)

const (
	catchUpWithin = 15 * time.Second
	catchUpPause  = 100 * time.Millisecond
	casesRead     = 100
)

// Simulator causes outcomes at the stand-in of a running dev, and says what follows from each.
type Simulator struct {
	instance  Instance
	registry  *checkouts.Registry
	queries   *backoffice.Queries
	decisions *cases.Store
	out       io.Writer
}

// NewSimulator returns a Simulator that writes to out. db is the instance's database.
func NewSimulator(instance Instance, db *store.DB, out io.Writer) *Simulator {
	return &Simulator{instance, checkouts.NewRegistry(db), backoffice.New(db), cases.NewStore(db), out}
}

// Simulate brings a checkout, which may be given by its URL, to an outcome. With no checkout it plays the shop too.
func (s *Simulator) Simulate(ctx context.Context, outcome standin.Outcome, checkout string) error {
	switch {
	case checkout == "" && outcome.SameMoney:
		return fmt.Errorf("%s is for money that a checkout already has: give the checkout of an earlier failed, review or denied- outcome", outcome.Name)
	case checkout == "":
		return s.playShop(ctx, outcome)
	case outcome.Shop != standin.Registers:
		return fmt.Errorf("%s comes of what the shop does, so it makes its own checkout: leave the checkout out", outcome.Name)
	}
	intentID := path.Base(checkout)
	if err := s.catchUp(ctx, intentID); err != nil {
		return err
	}
	_, err := s.step(ctx, outcome, intentID)
	return err
}

// step causes one outcome, says what follows, and returns what the receiver then has.
func (s *Simulator) step(ctx context.Context, outcome standin.Outcome, intentID string) (after record, err error) {
	before, err := s.read(ctx, intentID)
	if err != nil {
		return after, err
	}
	if err := s.instance.press(ctx, intentID, outcome); err != nil {
		return after, err
	}
	after, err = s.read(ctx, intentID)
	if err != nil {
		return after, err
	}
	after.watched = after.watched || before.watched // a look-up does not show the watch of a checkout that is paid
	for _, line := range (forecast{s.instance, outcome, intentID, before, after}).lines() {
		fmt.Fprintln(s.out, line)
	}
	return after, nil
}

// catchUp waits until the receiver has heard of a checkout's last outcome, since what follows the next one depends on that.
func (s *Simulator) catchUp(ctx context.Context, intentID string) error {
	giveUpAt := time.Now().Add(catchUpWithin)
	for {
		known, err := s.read(ctx, intentID)
		if err != nil || !known.watched || len(known.payments) > 0 {
			return err
		}
		status, err := s.instance.statusOf(ctx, intentID)
		// If the stand-in does not know the checkout, or it is over, the next call says so in better words.
		if err != nil || status == known.status || status == payload.StatusCreated || status == payload.StatusConfirmed {
			return nil //nolint:nilerr // See above.
		}
		if time.Now().After(giveUpAt) {
			fmt.Fprintf(s.out, "The receiver has not heard that the checkout is %s, so it may miss that.\n", status.Word())
			return nil
		}
		select {
		case <-ctx.Done():
			return ctx.Err()
		case <-time.After(catchUpPause):
		}
	}
}

// record is what the receiver has of a checkout.
type record struct {
	watched  bool
	status   payload.Status
	payments []storedPayment
	cases    []backoffice.Case
}

type storedPayment struct {
	Seq   int64
	Match store.Match
}

func (s *Simulator) read(ctx context.Context, intentID string) (known record, err error) {
	filter := backoffice.Filter{Store: s.instance.Store, IntentID: payload.Storable(intentID)}
	page, err := backoffice.CaseList.Browse(ctx, s.queries, filter, backoffice.End, casesRead)
	if err != nil {
		return known, err
	}
	known.cases = page.Rows

	checkout, err := s.registry.Checkout(ctx, filter.Store, filter.IntentID)
	if errors.Is(err, store.ErrNotFound) {
		return known, nil
	} else if err != nil {
		return known, err
	}
	if checkout.Status != nil {
		known.status = payload.Status(*checkout.Status)
	}
	known.watched = checkout.RegisteredAt != nil || checkout.Status != nil || checkout.Open
	err = json.Unmarshal(checkout.Payments, &known.payments)
	return known, err
}
