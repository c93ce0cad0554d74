package config

import "time"

// Timeouts say how long the receiver waits for its own servers. A user cannot set them: the program always uses
// DefaultTimeouts. Tests pass longer ones, so that a busy machine is not taken for an outage.
type Timeouts struct {
	// Statement is how long Postgres may take before it counts as down.
	Statement time.Duration
	// Connect and Ping bound opening a connection to Postgres, and checking an idle one.
	Connect, Ping time.Duration

	// Redis bounds each operation on Redis, except claiming or releasing a nonce.
	Redis time.Duration
	// Nonce bounds claiming or releasing a nonce, so it is the longest that a frozen Redis delays a webhook's commit.
	Nonce time.Duration
	// Drain bounds one round of draining the rescue stream. It allows for a batch of the largest bodies on a slow
	// network.
	Drain time.Duration

	// APIQueue is how long a request to the shop's API may queue while too many others are being served.
	APIQueue time.Duration
	// APIQuery bounds each Postgres query of the shop's API, including the wait for its turn.
	APIQuery time.Duration
	// APICreate bounds creating a checkout, with the calls to AllScale.
	APICreate time.Duration
}

// DefaultTimeouts let a webhook be answered within five seconds: Nonce for the claim, Statement for the commit, and
// Redis for the rescue if the commit fails.
var DefaultTimeouts = Timeouts{
	Statement: 3500 * time.Millisecond,
	Connect:   3 * time.Second,
	Ping:      time.Second,
	Redis:     time.Second,
	Nonce:     400 * time.Millisecond,
	Drain:     10 * time.Second,
	APIQueue:  time.Second,
	APIQuery:  5 * time.Second,
	APICreate: 14 * time.Second,
}
