package config

import "time"

// Timeouts say how long the receiver waits for its own servers. They are no settings: the
// program always uses DefaultTimeouts. Tests pass longer ones, so that a busy machine is not taken for an outage.
type Timeouts struct {
	// Statement is how long Postgres may take before it counts as down.
	Statement time.Duration
	// Connect and Ping bound opening a connection to Postgres, and checking an idle one.
	Connect, Ping time.Duration

	// Redis bounds each operation on Redis but a nonce's.
	Redis time.Duration
	// Nonce is the most that a frozen Redis costs a webhook before its commit.
	Nonce time.Duration
	// Drain allows for a batch of the largest rescued bodies on a slow network.
	Drain time.Duration

	// APIQueue is how long a request to the shop's API may wait for a place.
	APIQueue time.Duration
	// APIQuery is how long it may then wait for its turn in Postgres, and take there.
	APIQuery time.Duration
	// APICreate bounds creating a checkout, with the calls to AllScale.
	APICreate time.Duration
}

// DefaultTimeouts have a webhook answered within five seconds: Nonce, then Statement, then Redis to rescue it.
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
