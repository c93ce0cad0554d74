package casework

import (
	"fmt"
	"io"
	"strings"

	"github.com/allscalereceiver/allscale-receiver/internal/operator/export"
	"github.com/allscalereceiver/allscale-receiver/internal/store/backoffice"
)

// Write describes a case in one paragraph, for a terminal.
func Write(out io.Writer, c backoffice.Case) {
	heading := []string{fmt.Sprintf("Case %d: %s", c.ID, c.Kind), "opened " + export.Clock(&c.OpenedAt) + " UTC"}
	if c.Store != nil {
		heading = append(heading, "store "+export.Printable(*c.Store))
	}
	if c.OrderID != nil {
		heading = append(heading, "order "+export.Printable(*c.OrderID))
	} else if c.CheckoutIntentID != nil {
		heading = append(heading, "checkout "+export.Printable(*c.CheckoutIntentID))
	}
	fmt.Fprintln(out, strings.Join(heading, ", "))

	lines := []string{Happened(c)}
	if c.DeclineReason != nil {
		lines = append(lines, "The shop said: "+*c.DeclineReason)
	}
	if c.ClosedAt == nil {
		lines = append(lines, Advice(c))
		for _, command := range Commands(c) {
			lines = append(lines, "  "+command)
		}
	} else {
		lines = append(lines, fmt.Sprintf("On %s UTC it was %s.", export.Clock(c.ClosedAt), Closed(c)))
	}
	if c.Note != nil {
		lines = append(lines, "Note: "+*c.Note)
	}
	for _, line := range lines {
		fmt.Fprintln(out, "  "+export.Printable(line))
	}
}
