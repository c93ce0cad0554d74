package record

import (
	"encoding/binary"
	"time"

	"github.com/jackc/pgx/v5/pgtype"
)

// This file writes Postgres's binary formats for a composite value and an array. Arrivals are sent this way because
// parsing them as JSON took a sixth of Postgres's time, and pgx's own codecs need the type's OID, which differs from
// database to database.

const (
	nullLength        = -1
	arrayHeaderLength = 20
)

// postgresEpoch is the moment from which Postgres's binary timestamps count microseconds.
var postgresEpoch = time.Date(2000, 1, 1, 0, 0, 0, 0, time.UTC).UnixMicro()

func appendInt32(wire []byte, n int) []byte { return binary.BigEndian.AppendUint32(wire, uint32(n)) } //nolint:gosec // Two's complement is meant.

func appendInt64(wire []byte, n int64) []byte { return binary.BigEndian.AppendUint64(wire, uint64(n)) } //nolint:gosec // As above.

// composite encodes a composite value as an array's element: its length, a count of fields, and then each field's type,
// length and bytes.
type composite struct {
	wire          []byte
	start, fields int
}

func newComposite(wire []byte) composite {
	return composite{wire: appendInt32(appendInt32(wire, 0), 0), start: len(wire)}
}

// finish fills in the length and the count.
func (c *composite) finish() []byte {
	appendInt32(appendInt32(c.wire[:c.start], len(c.wire)-c.start-4), c.fields)
	return c.wire
}

// begin starts a field, and reports whether its bytes should follow.
func (c *composite) begin(oid int, present bool, length int) bool {
	if !present {
		length = nullLength
	}
	c.wire = appendInt32(appendInt32(c.wire, oid), length)
	c.fields++
	return present
}

// text writes NULL for the empty string.
func (c *composite) text(value string) {
	if c.begin(pgtype.TextOID, value != "", len(value)) {
		c.wire = append(c.wire, value...)
	}
}

func (c *composite) optionalText(value *string) {
	if value == nil {
		c.text("")
	} else if c.begin(pgtype.TextOID, true, len(*value)) {
		c.wire = append(c.wire, *value...)
	}
}

func (c *composite) bytes(value []byte) {
	c.begin(pgtype.ByteaOID, true, len(value))
	c.wire = append(c.wire, value...)
}

func (c *composite) jsonb(document []byte) {
	const formatVersion = 1
	if c.begin(pgtype.JSONBOID, document != nil, 1+len(document)) {
		c.wire = append(append(c.wire, formatVersion), document...)
	}
}

func (c *composite) bigint(value *int64) { c.int64(pgtype.Int8OID, value) }

func (c *composite) time(value time.Time) {
	c.int64(pgtype.TimestamptzOID, new(value.UnixMicro()-postgresEpoch))
}

func (c *composite) int64(oid int, value *int64) {
	if c.begin(oid, value != nil, 8) {
		c.wire = appendInt64(c.wire, *value)
	}
}

func (c *composite) boolean(value bool) {
	c.begin(pgtype.BoolOID, true, 1)
	c.wire = append(c.wire, 0)
	if value {
		c.wire[len(c.wire)-1] = 1
	}
}

func (c *composite) texts(values []string) {
	length := arrayHeaderLength
	for _, value := range values {
		length += 4 + len(value)
	}
	c.begin(pgtype.TextArrayOID, true, length)
	c.wire = appendArrayHeader(c.wire, pgtype.TextOID, len(values))
	for _, value := range values {
		c.wire = append(appendInt32(c.wire, len(value)), value...)
	}
}

// appendArrayHeader starts an array of one dimension. From version 14, Postgres checks elementOID only if it expects a
// built-in type, so the caller need not know the OID of allscale.arrival.
func appendArrayHeader(wire []byte, elementOID, length int) []byte {
	const dimensions, hasNulls, firstIndex = 1, 0, 1
	for _, n := range [...]int{dimensions, hasNulls, elementOID, length, firstIndex} {
		wire = appendInt32(wire, n)
	}
	return wire
}
