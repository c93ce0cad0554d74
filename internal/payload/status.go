package payload

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"
)

// Status is the state of a checkout intent.
type Status int32

// The statuses that the receiver acts on, or simulates. Every negative one is final.
const (
	StatusCreated   Status = 1
	StatusPaying    Status = 2
	StatusInReview  Status = 4
	StatusConfirmed Status = 20
	StatusFailed    Status = -1
	StatusRejected  Status = -2
	StatusUnderpaid Status = -3
	StatusTimeout   Status = -5
)

var statusNames = map[Status]string{
	1: "CREATED", 2: "PAYING", 3: "TEMP_WALLET_RECEIVED", 4: "PENDING_MANUAL_OPERATION", 5: "SEND_BACK", 10: "ON_CHAIN", 20: "CONFIRMED",
	-1: "FAILED", -2: "REJECTED", -3: "UNDERPAID", -4: "CANCELED", -5: "TIMEOUT",
}

// Name is AllScale's for it, as in checkout_intents.status_name, or else its number.
func (s Status) Name() string { return cmp.Or(statusNames[s], s.String()) }

// Word is what a person is shown: the one that its event has, if it has one.
func (s Status) Word() string {
	return cmp.Or(map[Status]string{StatusInReview: "in_review", StatusTimeout: "expired"}[s], strings.ToLower(s.Name()))
}

// Statuses lists those that have a name.
func Statuses() []Status { return slices.Sorted(maps.Keys(statusNames)) }

// ParseStatus takes AllScale's name or number, or the word that an event has for it. No text gives 0.
func ParseStatus(text string) (Status, error) {
	name := strings.ToUpper(strings.TrimSpace(text))
	if name == "" {
		return 0, nil
	}
	for status, known := range statusNames {
		if name == known || name == strings.ToUpper(status.Word()) || name == strconv.Itoa(int(status)) {
			return status, nil
		}
	}
	return 0, fmt.Errorf("%q is not a status such as underpaid, in_review, expired or confirmed", text)
}

func (s Status) String() string { return fmt.Sprintf("status %d", int32(s)) }
