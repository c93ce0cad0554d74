package cases

import (
	"fmt"
	"strings"
	"unicode/utf8"

	"github.com/allscalereceiver/allscale-receiver/internal/payload"
)

// Limits on what a person writes, in characters.
const (
	MaxNoteLength = 1000
	MaxNameLength = 100
)

// Author is who takes an action, by their own word, and their note on why.
type Author struct{ By, Note string }

// Check returns an error that wraps ErrInvalid if the name or the note cannot be kept.
func (a Author) Check() error {
	switch {
	case payload.Storable(a.By) != a.By || payload.Storable(a.Note) != a.Note:
		return invalid("the note and the name must be UTF-8 text, with no NUL")
	case utf8.RuneCountInString(a.Note) > MaxNoteLength:
		return invalid(fmt.Sprintf("the note has %d characters, and may have %d", utf8.RuneCountInString(a.Note), MaxNoteLength))
	case strings.TrimSpace(a.By) == "" || utf8.RuneCountInString(a.By) > MaxNameLength:
		return invalid(fmt.Sprintf("the name of who decides must have 1 to %d characters", MaxNameLength))
	default:
		return nil
	}
}
