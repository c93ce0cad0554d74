package payload

import (
	"bytes"
	"errors"
	"io"
	"sync"

	"github.com/go-json-experiment/json/jsontext"
)

// MaxDepth is how deeply extra_obj may nest and still be stored.
const MaxDepth = 100

// Both are judged field by field, so neither may fail the whole body.
var lenient = []jsontext.Options{jsontext.AllowDuplicateNames(true), jsontext.AllowInvalidUTF8(true)}

var (
	byteOrderMark = []byte("\xef\xbb\xbf")
	gzipMark      = []byte("\x1f\x8b")
)

// fieldSet gives each known field its place in object.members.
type fieldSet map[string]int

func newFieldSet(names ...string) fieldSet {
	set := make(fieldSet, len(names))
	for i, name := range names {
		set[name] = i
	}
	return set
}

type member struct {
	value    jsontext.Value // the last one given
	repeated bool
	differs  bool // repeated, with another value
}

// object is a JSON object being read. Its methods note the first fault and
// every warning and carry on, so that a decoder reads as a list of fields.
type object struct {
	fields   fieldSet
	members  []member
	fault    *Fault
	warnings []string
}

func parseObject(body []byte, fields fieldSet) *object {
	body = bytes.TrimPrefix(body, byteOrderMark)
	o := &object{fields: fields, members: make([]member, len(fields))}
	if o.split(body) == nil {
		return o
	}
	// The parser gives up at a depth of its own, in whichever field that is.
	clear(o.members)
	if o.split(pruned(body)) != nil {
		clear(o.members)
		if bytes.HasPrefix(body, gzipMark) {
			o.fail("body", "is compressed with gzip, and only plain JSON is read")
		}
		o.fail("body", "is not a JSON object")
	}
	return o
}

var (
	decoders     = sync.Pool{New: func() any { return new(jsontext.Decoder) }}
	errNotObject = errors.New("not one JSON object")
)

// split finds the known members in one pass. Their values point into body.
func (o *object) split(body []byte) error {
	decoder := decoders.Get().(*jsontext.Decoder)
	defer decoders.Put(decoder)
	decoder.Reset(bytes.NewBuffer(body), lenient...)

	if token, err := decoder.ReadToken(); err != nil || token.Kind() != '{' {
		return errNotObject
	}
	for decoder.PeekKind() != '}' {
		quoted, err := decoder.ReadValue()
		if err != nil {
			return err
		}
		name := bytes.TrimSuffix(quoted[1:], []byte(`"`))
		if bytes.IndexByte(name, '\\') >= 0 {
			name, _ = jsontext.AppendUnquote(nil, quoted) // a name with broken text is simply not one of ours
		}
		i, known := o.fields[string(name)]
		value, err := decoder.ReadValue()
		if err != nil {
			return err
		}
		if known {
			end := int(decoder.InputOffset())
			o.members[i].add(body[end-len(value) : end])
		}
	}
	if _, err := decoder.ReadToken(); err != nil {
		return err
	}
	if _, err := decoder.ReadToken(); !errors.Is(err, io.EOF) {
		return errNotObject
	}
	return nil
}

func (m *member) add(value jsontext.Value) {
	if m.value != nil {
		m.repeated = true
		m.differs = m.differs || !bytes.Equal(m.value, value)
	}
	m.value = value
}

// pruned empties every array and object that lies well below MaxDepth. What
// remains is still too deep to be stored, so the loss gets its warning.
func pruned(body []byte) []byte {
	const deepest = MaxDepth + 2
	kept := make([]byte, 0, len(body))
	depth := 0
	inString := false
	escaped := false
	for _, c := range body {
		before := depth
		switch {
		case escaped:
			escaped = false
		case inString:
			escaped = c == '\\'
			inString = c != '"'
		case c == '"':
			inString = true
		case c == '{' || c == '[':
			depth++
		case c == '}' || c == ']':
			depth--
		}
		if min(before, depth) < deepest {
			kept = append(kept, c)
		}
	}
	return kept
}

func (o *object) member(name string) member {
	m := o.members[o.fields[name]]
	if m.value.Kind() == 'n' {
		m.value = nil
	}
	return m
}

// once returns a field that must not be ambiguous; nil if it is null or absent.
func (o *object) once(name string) jsontext.Value {
	m := o.member(name)
	if m.repeated {
		o.fail(name, "is given twice")
		return nil
	}
	return m.value
}

// last returns a field that may be ambiguous; nil if it is null or absent.
func (o *object) last(name string) jsontext.Value {
	m := o.member(name)
	if m.repeated {
		o.warn(name, "is given twice; the last is stored")
	}
	return m.value
}

// expect warns of fields that AllScale documents as always present.
func (o *object) expect(names ...string) {
	for _, name := range names {
		if o.member(name).value == nil {
			o.warn(name, "is missing")
		}
	}
}

func (o *object) fail(name, problem string) {
	if o.fault == nil {
		o.fault = &Fault{Field: name, Problem: problem}
	}
}

func (o *object) warn(name, problem string) { o.warnings = append(o.warnings, name+" "+problem) }
