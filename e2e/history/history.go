// Package history judges what a receiver did under random traffic and faults.
//
// A History holds only what was seen from outside, and the final tables. The validators
// are written from the docs, and import nothing of the product. None knows the rules of
// the match: they go by what was paid, what the shop shipped, and what a person was told.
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
	Rule Rule
	// Orders, Checkouts and the Ledger are the truth, as AllScale and the shop know it.
	Orders    []Order
	Checkouts []*Checkout
	Ledger    []Entry

	Steps     []Step
	Faults    []Fault
	Sightings []Sighting
	Messages  []Message
	Final     Final
}

// Span is from just before something was begun until just after it had ended.
type Span struct{ Begin, End time.Duration }

func (s Span) overlaps(other Span) bool { return s.Begin <= other.End && other.Begin <= s.End }

// Rule is how the shop handles a matched event.
type Rule string

// The rules.
const (
	// Declining is the rule of docs/shop.md: the shop declines a payment that its order cannot take.
	Declining Rule = "declining"
	// Trusting is the rule of earlier releases: the shop marks the order paid unless it already is.
	Trusting Rule = "trusting"
)

// Order is one of the shop's. A Test order may be paid in test coins.
type Order struct {
	ID   string
	Test bool
}

// EntryKind is what happened to an order.
type EntryKind string

// The kinds of entry.
const (
	CartChanged EntryKind = "cart is"
	PriceAsked  EntryKind = "shop asks for"
	Cancelled   EntryKind = "cancelled"
	PaidByCard  EntryKind = "paid by card"

	Shipped  EntryKind = "shipped for"
	Declined EntryKind = "declines"
	// PassedOver is an event for which the shop did nothing, since the order was paid.
	PassedOver EntryKind = "passes over"
)

// Entry is a line of the shop's ledger.
type Entry struct {
	At    time.Duration
	Order string
	Kind  EntryKind
	// Price is in ten-thousandths of a dollar.
	Price int64 `json:",omitempty"`
	// For is the event that the shop was handling.
	For Sighting `json:",omitzero"`
}

// Checkout is one attempt to pay an order.
type Checkout struct {
	ID, Order, Payer string
	// Price is what is registered, in ten-thousandths of a dollar.
	Price int64
	// Test is true if it is registered for test coins.
	Test bool
	// Either may leave the order out.
	WebhookNamesOrder, RegistrationNamesOrder bool
	// Ended is true if AllScale gave it a negative status before it confirmed a payment, which ends its watch.
	Ended    bool
	Payments []*Payment
}

// Fate is where a payment's money is in the end.
type Fate string

// The fates.
const (
	Confirmed Fate = "confirmed"
	Held      Fate = "held"
	InReview  Fate = "in review"
	SentBack  Fate = "sent back"
	// Denied is a payment of which there is a signed webhook, and which AllScale's API does not bear out.
	Denied Fate = "denied"
)

// Payment is money that was sent, or is said to have been.
type Payment struct {
	// Transaction is also the mark that is in each of the payer's fields but the id.
	Transaction string
	// Cents is what AllScale asked for, and what a webhook says. Sent is what the payer sent, and Fee what AllScale kept of it.
	Cents, Sent, Fee int64
	Test             bool
	PaidAt           time.Duration
	Fate             Fate
}

// Action is what a Step does.
type Action string

// The actions.
const (
	Webhook  Action = "webhook"
	Forgery  Action = "forgery"
	Payout   Action = "payout"
	Register Action = "register"
	Create   Action = "create"
	LookUp   Action = "look up"
	Decline  Action = "decline"
	Decide   Action = "decide"
	Reopen   Action = "reopen"
	Refund   Action = "refund"
	Void     Action = "void"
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

// BySQL is the How of a registration or a decline that the shop commits itself.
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
	// Order is the one that a checkout was created for, or that a person saw on a case.
	Order string `json:",omitempty"`
	// Price is that of a checkout to create. Cents is the amount of a refund, if the person gave one.
	Price int64 `json:",omitempty"`
	Cents int64 `json:",omitempty"`
	// Seqs are those that were dismissed or declined, or the one after which a replay began.
	Seqs []int64 `json:",omitempty"`
	// Case is the one that a person reopened.
	Case int64 `json:",omitempty"`
	// Marks are the payments whose payer a note or a reason names.
	Marks []string `json:",omitempty"`

	// By is the name under which a person acted. No two steps share one.
	By string `json:",omitempty"`
	// FeedAt is the newest seq once the person had acted, or 0 if that is not known. Any higher seq came afterwards.
	FeedAt int64 `json:",omitempty"`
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

	Checkout    string `json:",omitempty"`
	Order       string `json:",omitempty"`
	Transaction string `json:",omitempty"`
	PaymentSeq  int64  `json:",omitempty"`
	Match       string `json:",omitempty"`
	MatchedBy   string `json:",omitempty"`
	Expected    int64  `json:",omitempty"`
	Test        bool   `json:",omitempty"`
	Withdrawn   bool   `json:",omitempty"`
	// Marks are the payments whose payer it names.
	Marks []string `json:",omitempty"`
}

// AsksToShip is true of the events that a shop acts on.
func (e Event) AsksToShip() bool { return e.Match == "matched" }

// IsAccepted is true if a person chose to put the payment to its order.
func (e Event) IsAccepted() bool { return e.MatchedBy == "operator" }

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

// Message is one that reached the chat server.
type Message struct {
	At time.Duration
	// Shown are the cases that it gives in full. If there were more, Counted has the number of each kind, with those shown.
	Shown   []int64        `json:",omitempty"`
	Counted map[string]int `json:",omitempty"`
	Marks   []string       `json:",omitempty"`
}

// Final is the database, and what the receiver says of it, once all is quiet.
type Final struct {
	Events     []Event
	Rows       []Row
	Cases      []Case
	Reopenings []Reopening
	Refunds    []RefundRow
	Bodies     []Body
	Registered []string
	// Payouts are webhook ids.
	Payouts   []string
	Dismissed []int64
	Traces    []Trace
	// PersonIsNeeded is what `receiver status` says.
	PersonIsNeeded bool
	// Totals are those of `receiver report`.
	Totals []Total
	// PaidOrders are the real orders that the shop's API calls paid.
	PaidOrders []string
	// RedisWasLate has the webhook ids that a replica logged as not kept, because Redis did not answer in time.
	RedisWasLate []string
}

// Row is one of payments. A recovered one may have no Transaction.
type Row struct {
	Seq, Cents            int64
	Transaction, Checkout string
	Test, Recovered       bool
}

// Case is open unless it has a Resolution.
type Case struct {
	ID                    int64
	Kind, Checkout, Order string
	PaymentSeq            int64
	Resolution, ClosedBy  string
	// NewsAt is when it last opened with no person's doing.
	OpenedAt, NewsAt time.Duration
}

// Reopening is an earlier closing of a case.
type Reopening struct {
	Case                 int64
	ClosedBy, ReopenedBy string
}

// RefundRow is one of refunds. A void is a further row, whose Cents are negative.
type RefundRow struct {
	ID, PaymentSeq, Cents, Voids int64
	Checkout, By                 string
}

// Figure names a number in the report.
type Figure struct {
	Section, Column string
	Test            bool
}

// Total is a count, or a sum in cents.
type Total struct {
	Figure
	Value int64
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
