package main

import (
	"context"
	"fmt"
	"path/filepath"
)

// wholeCheckouts is what the README recommends: each is registered, paid, matched and delivered.
func wholeCheckouts(name string, connections int) contender {
	return contender{name: name, connections: connections, forwards: true, traffic: traffic{registers: true}}
}

func (l *lab) checkout(ctx context.Context) error {
	for _, n := range l.connectionsOr(connections) {
		var contenders []contender
		if !l.NoPlain {
			contenders = []contender{{name: "plain, one table", connections: n}}
		}
		for _, binary := range l.Beside {
			other := wholeCheckouts(filepath.Base(binary), n)
			other.binary = binary
			contenders = append(contenders, other)
		}
		title := fmt.Sprintf("Registered, paid, matched and delivered, on %d connection(s)", n)
		if err := l.race(ctx, title, append(contenders, wholeCheckouts("whole checkouts", n))...); err != nil {
			return err
		}
	}
	return nil
}

func (l *lab) registration(ctx context.Context) error {
	return l.race(ctx, "One connection",
		contender{name: "webhook", connections: 1},
		contender{name: "registration", connections: 1, traffic: traffic{registers: true, unpaid: true}})
}
