// Package history judges what a receiver did under random traffic and faults.
//
// A History holds only what was seen from outside, and the final tables. There
// is one validator for each promise in the README, and one for erasure. They are
// written from the docs, and import nothing of the product.
package history

import (
	"encoding/json"
	"os"
	"path/filepath"
	"time"
)

// History is one run. Its times count from the start.
type History struct {
	Seed uint64
	// Checkouts are the truth, as AllScale and the shop know it.
	Checkouts []*Checkout
	Steps     []Step
	Faults    []Fault
	Sightings []Sighting
	Final     Final
}

// Span is from just before something was begun until just after it had ended.
type Span struct{ Begin, End time.Duration }

func (s Span) overlaps(other Span) bool { return s.Begin <= other.End && other.Begin <= s.End }

// Checkout is one attempt to pay an order.
type Checkout struct {
	ID, Order, Payer string
	// Price is what is registered, in ten-thousandths of a dollar.
	Price int64
	// Test is true if it is registered for test coins.
	Test bool
	// Either may leave the order out.
	WebhookNamesOrder, RegistrationNamesOrder bool
	// Expired is true if AllScale said so before any payment, which ends its watch.
	Expired  bool
	Payments []*Payment
}

// Payment is money that was sent.
type Payment struct {
	// Transaction is also the mark that is in each of the payer's fields but the id.
	Transaction string
	Cents       int64
	Test        bool
	PaidAt      time.Duration
}

// Action is what a Step does.
type Action string

// The actions.
const (
	Webhook  Action = "webhook"
	Forgery  Action = "forgery"
	Payout   Action = "payout"
	Register Action = "register"
	Decide   Action = "decide"
	Dismiss  Action = "dismiss"
	Replay   Action = "replay"
	Retry    Action = "retry quarantine"
	Erase    Action = "erase"
)

// The results that are no HTTP answer.
const (
	Done     = "done"
	NoAnswer = "no answer"
)

// BySQL is the How of a registration that the shop commits itself.
const BySQL = "by SQL"

// Step is one request or command.
type Step struct {
	Span
	Action Action
	How    string `json:",omitempty"`
	// Result is Done, NoAnswer, an answer such as "200 stored", or what a failed command said.
	Result string

	Checkout    string `json:",omitempty"`
	Transaction string `json:",omitempty"`
	Body        Body   `json:",omitzero"`
	// By is the name under which a decision was made. No two share one.
	By string `json:",omitempty"`
	// Seqs are those that were dismissed, or the one after which a replay began.
	Seqs []int64 `json:",omitempty"`
}

// Body stands for a webhook's bytes.
type Body struct{ WebhookID, Hash string }

// FaultKind names a fault.
type FaultKind string

// The faults that weaken a promise. docs/failures.md says how.
const (
	// Restore lasts from the start of the backup to the end of the restore.
	Restore FaultKind = "restore"
	// Failover lasts from when the standby is cut off until it is promoted.
	Failover  FaultKind = "failover"
	RedisAway FaultKind = "Redis away"
	Frozen    FaultKind = "replica frozen"
	// Mixed is while a replica runs a release from before schema 6, which keeps a shop's reply whole.
	Mixed FaultKind = "mixed rollout"
)

// Fault is one that was caused.
type Fault struct {
	Span
	Kind FaultKind
}

// Event is one of the feed's.
type Event struct {
	ID, Type string
	Seq      int64

	Checkout   string `json:",omitempty"`
	Order      string `json:",omitempty"`
	Match      string `json:",omitempty"`
	MatchedBy  string `json:",omitempty"`
	PaymentSeq int64  `json:",omitempty"`
	// Marks are the payments whose payer it names.
	Marks []string `json:",omitempty"`
}

// Observer is who saw an event.
type Observer string

// The observers. All but the shop follow seq.
const (
	Shop           Observer = "shop"
	PullReader     Observer = "reader by pull"
	SQLReader      Observer = "reader by SQL"
	PaymentsReader Observer = "reader of payments"
)

// Sighting is an event as it was given out. It begins when it was asked for, or signed.
type Sighting struct {
	Span
	Event
	By      Observer
	Refused bool `json:",omitempty"`
	// FromRelease is true if the last release sent it.
	FromRelease bool `json:",omitempty"`
}

// Final is the database, once all is quiet.
type Final struct {
	Events     []Event
	Rows       []Row
	Cases      []Case
	Bodies     []Body
	Registered []string
	// Payouts are webhook ids.
	Payouts   []string
	Dismissed []int64
	Traces    []Trace
	// PersonIsNeeded is what `receiver status` says.
	PersonIsNeeded bool
}

// Row is one of payments. A recovered one may have no Transaction.
type Row struct {
	Seq, Cents            int64
	Transaction, Checkout string
	Test, Recovered       bool
}

// Case is open unless it has a Resolution.
type Case struct {
	Kind, Checkout       string
	PaymentSeq           int64
	Resolution, ClosedBy string
}

// Trace is a payment's mark, found in a dump.
type Trace struct{ Mark, Table string }

// Save writes it as JSON.
func (h *History) Save(path string) error {
	text, err := json.Marshal(h)
	if err != nil {
		return err
	}
	if err := os.MkdirAll(filepath.Dir(path), 0o700); err != nil {
		return err
	}
	return os.WriteFile(path, text, 0o600)
}

// Load reads what Save wrote.
func Load(path string) (*History, error) {
	text, err := os.ReadFile(path)
	if err != nil {
		return nil, err
	}
	h := new(History)
	return h, json.Unmarshal(text, h)
}
