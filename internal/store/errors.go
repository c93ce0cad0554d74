package store

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"regexp"
	"slices"
	"strings"

	"github.com/jackc/pgx/v5/pgconn"
)

// ErrNotFound means that there is no such row.
var ErrNotFound = errors.New("not found")

// SQLSTATE codes and classes.
const (
	codeProtocolViolation  = "08P01"
	codeNotSupported       = "0A000"
	codeReadOnly           = "25006"
	codeNoSchema           = "3F000"
	codeNoFunction         = "42883"
	codeNoTable            = "42P01"
	codeTooManyConnections = "53300"
	codeLockTimeout        = "55P03"
	codeInternal           = "XX000"
	classConnection        = "08"
	classConstraint        = "23"
	classNoResources       = "53"
	classLimitExceeded     = "54"
	classIntervention      = "57"
	classSystem            = "58"
	classRaised            = "P0"
)

// hasCode reports whether Postgres answered with one of the codes or classes.
func hasCode(err error, prefixes ...string) bool {
	refusal, answered := errors.AsType[*pgconn.PgError](err)
	return answered && slices.ContainsFunc(prefixes, func(prefix string) bool { return strings.HasPrefix(refusal.Code, prefix) })
}

// poolerRefusal matches the messages with which a pooler refuses a login. Only the text tells a refusal from an outage,
// since a pooler gives both the same code: 08P01 in PgBouncer, and XX000 in Neon's and Supabase's poolers.
var poolerRefusal = regexp.MustCompile(`(?i)authentication failed|wrong password|no such (database|user)|not allowed|login rejected|` +
	`SSL (connection is )?required|connection is insecure|unsupported startup parameter|user.* not found|endpoint ID is not specified`)

// Unreachable reports whether err means that Postgres is unavailable for the moment, and so is worth waiting for. It is
// false for a refusal that waiting will not cure, such as a wrong password.
func Unreachable(err error) bool {
	if refusal, answered := errors.AsType[*pgconn.PgError](err); answered {
		if hasCode(err, codeProtocolViolation, codeInternal) {
			return !poolerRefusal.MatchString(refusal.Message)
		}
		return hasCode(err, classConnection, classNoResources, classIntervention, classSystem, codeReadOnly, codeLockTimeout)
	}
	_, network := errors.AsType[net.Error](err)
	return network || errors.Is(err, context.DeadlineExceeded) ||
		errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) || errors.Is(err, pgconn.ErrConnClosed)
}

// RefusedStatement is true if Postgres accepted the connection, and then answered a statement with an error.
func RefusedStatement(err error) bool {
	_, answered := errors.AsType[*pgconn.PgError](err)
	_, connecting := errors.AsType[*pgconn.ConnectError](err)
	return answered && !connecting
}

// MayBeRowError is true if Postgres refused a batch for what may be one row's fault, so that the other rows might
// succeed without that row.
func MayBeRowError(err error) bool {
	return RefusedStatement(err) && (!Unreachable(err) || hasCode(err, codeInternal))
}

// LacksSchema is true if a query named something that the database does not have.
func LacksSchema(err error) bool { return hasCode(err, codeNoSchema, codeNoTable, codeNoFunction) }

// Exhausted is true if the server has run out of something that every write needs, such as disk.
func Exhausted(err error) bool {
	return hasCode(err, classNoResources, classLimitExceeded, classSystem) && !hasCode(err, codeTooManyConnections) && !RefusesRow(err)
}

// NeedsReconnect is true of an error that a new connection may cure, as after a failover or a restore: see DB.Disconnect.
func NeedsReconnect(err error) bool {
	return RefusedStatement(err) && hasCode(err, codeReadOnly, codeInternal, codeNotSupported, codeNoFunction)
}

// RefusesValue is true if Postgres cannot store one of the values, so that no retry with the same body can succeed. It
// lists single codes and not their classes, which also hold faults of the server, such as a full NOTIFY queue or an
// exhausted sequence.
func RefusesValue(err error) bool {
	refusal, _ := errors.AsType[*pgconn.PgError](err)
	tooLargeForAnIndex := hasCode(err, classLimitExceeded) && (refusal.TableName != "" || strings.HasPrefix(refusal.Routine, "index_form_tuple"))
	return tooLargeForAnIndex || hasCode(err,
		"22001", "22003", "22007", "22008", "22P02", // too long, out of range, or malformed
		"22021", "22P05") // not in the database's encoding
}

// RefusesRow is true if a value is at fault, or a constraint or trigger such as an operator may add. Other rows may
// still succeed.
func RefusesRow(err error) bool {
	return RefusesValue(err) || hasCode(err, classConstraint, classRaised)
}

// CauseFirst rewords a failure to connect so that Postgres's own message comes first. The driver's message lists each
// attempt, and begins with the attempt that asked for TLS, which can hide the cause.
func CauseFirst(err error) error {
	refusal, answered := errors.AsType[*pgconn.PgError](err)
	if _, connecting := errors.AsType[*pgconn.ConnectError](err); !answered || !connecting {
		return err
	}
	return fmt.Errorf("%s (%w)", refusal.Message, err)
}
