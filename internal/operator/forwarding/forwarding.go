// Package forwarding answers "what has my shop not got, and why". It reads only
// Postgres, so it needs no destination's URL or secret, and can show none.
package forwarding

import (
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"time"

	"github.com/allscalereceiver/allscale-receiver/internal/operator/export"
	"github.com/allscalereceiver/allscale-receiver/internal/store/feed"
)

// ErrNone means that no replica has ever run with a destination.
var ErrNone = errors.New("nothing is forwarded: set FORWARD_URL or DESTINATIONS_FILE, and start a receiver")

// Choose returns the named destination. The name may be empty if there is only one destination.
func Choose(ctx context.Context, destinations *feed.Destinations, name string) (feed.Destination, error) {
	all, err := Select(ctx, destinations, name)
	if err != nil {
		return feed.Destination{}, err
	} else if len(all) > 1 {
		return feed.Destination{}, fmt.Errorf("give --destination one of %s", names(all))
	}
	return all[0], nil
}

// Select returns the named destination, or every destination if the name is empty.
func Select(ctx context.Context, destinations *feed.Destinations, name string) ([]feed.Destination, error) {
	all, err := destinations.All(ctx)
	i := slices.IndexFunc(all, func(d feed.Destination) bool { return d.Name == name })
	switch {
	case err != nil:
		return nil, err
	case len(all) == 0:
		return nil, ErrNone
	case name == "":
		return all, nil
	case i < 0:
		return nil, fmt.Errorf("no destination is named %q: there is %s", name, names(all))
	}
	return all[i : i+1], nil
}

func names(all []feed.Destination) string {
	list := make([]string, len(all))
	for i, d := range all {
		list[i] = d.Name
	}
	return strings.Join(list, ", ")
}

// Remove deletes a destination that no running replica has in its settings. It returns a message for the operator,
// which says how to replay any undelivered events to another destination.
func Remove(ctx context.Context, destinations *feed.Destinations, name string) (said string, err error) {
	if name == "" {
		return "", errors.New("name the destination to remove")
	}
	d, err := Choose(ctx, destinations, name)
	if err != nil {
		return "", err
	}
	if d.Configured {
		return "", fmt.Errorf("a running replica still has it in its settings: take %s out of them first", name)
	}
	said = name + " is removed."
	if d.OldestSeq != nil {
		count := fmt.Sprint(d.Backlog + d.Parked)
		if d.BacklogCut {
			count += " or more"
		}
		said += fmt.Sprintf(" It had not got %s event(s). To send them to another: receiver forward replay -d NAME --after %d", count, *d.OldestSeq-1)
	}
	return said, destinations.Remove(ctx, name)
}

// Stalled reports whether a destination is paused, has no replica sending to it, or has failed since its last delivery.
func Stalled(d feed.Destination) bool {
	return d.Paused || !d.Held || d.LastErrorAt != nil && (d.DeliveredAt == nil || d.LastErrorAt.After(*d.DeliveredAt))
}

// Summary says in a few words how a destination stands.
func Summary(d feed.Destination) string {
	switch {
	case d.Paused && d.Configured:
		return "paused"
	case d.Paused:
		return "paused, and in no running replica's settings"
	case d.Backlog+d.Parked == 0 && !d.BacklogCut:
		return "up to date"
	case !d.Configured:
		return "behind, and no replica is sending: they are stopped, or it is no longer in the settings"
	case !d.Held:
		return "behind, and no replica is sending just now"
	case Stalled(d):
		return "failing"
	case d.Backlog == 0:
		return "up to date but for parked events"
	default:
		return "sending"
	}
}

// WriteStatus writes a paragraph on the state of each destination.
func WriteStatus(out io.Writer, destinations []feed.Destination) error {
	for _, d := range destinations {
		backlog := fmt.Sprint(d.Backlog, " not yet tried")
		if d.BacklogCut {
			backlog = "at least " + backlog
		}
		rows := [][]string{{"  Backlog", backlog}, {"  Parked", fmt.Sprintf("%d being retried, %d dismissed", d.Parked, d.Dismissed)}}
		if d.OldestAt != nil {
			rows = append(rows, []string{"  Oldest undelivered", fmt.Sprintf("seq %d, %s, from %s", *d.OldestSeq, *d.OldestType, ago(d.OldestAt))})
		}
		rows = append(rows, []string{"  Last delivery", ago(d.DeliveredAt)})
		if d.LastError != nil {
			rows = append(rows, []string{"  Last error", ago(d.LastErrorAt)}, []string{"", *d.LastError})
		}
		if d.FirstHTMLReply != nil {
			rows = append(rows, []string{"  Web pages", fmt.Sprintf("answered events from seq %d on, which the shop may not have", *d.FirstHTMLReply)})
		}
		if d.Disputed {
			rows = append(rows, []string{"  Settings", "differ between replicas: what only the older ones want is among the dismissed"})
		}
		fmt.Fprintf(out, "%s: %s\n", d.Name, Summary(d))
		if err := export.Table(out, rows); err != nil {
			return err
		}
	}
	return nil
}

func ago(t *time.Time) string {
	if t == nil {
		return "never"
	}
	return fmt.Sprintf("%s UTC, %s ago", export.Clock(t), max(0, time.Since(*t)).Round(time.Second))
}

// WriteUndelivered writes the events as a table.
func WriteUndelivered(out io.Writer, events []feed.Undelivered) error {
	rows := [][]string{{"DESTINATION", "SEQ", "TIME (UTC)", "TYPE", "ORDER", "STATE", "TRIES", "NEXT (UTC)", "LAST ERROR"}}
	for _, e := range events {
		rows = append(rows, []string{
			e.Destination, fmt.Sprint(e.Seq), export.Clock(&e.CreatedAt), e.Type, export.Text(e.OrderID), e.State,
			fmt.Sprint(e.Attempts), export.Clock(e.NextAttemptAt), e.LastError,
		})
	}
	return export.Table(out, rows)
}
