package diagnose

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/http/httputil"
	"net/textproto"
	"net/url"
	"strconv"
	"strings"

	"github.com/allscalereceiver/allscale-receiver/internal/verify"
)

// ParseCapture reads a saved request or response; only a response has its Status set. Unlike net/http it takes what
// tools really save: LF line ends, "HTTP/2", no Content-Length, or a chunked body that is already decoded. The body's
// bytes are never changed, since they are signed.
func ParseCapture(data []byte) (verify.Message, error) {
	if bytes.IndexByte(data[:min(len(data), 4)], 0) >= 0 {
		return verify.Message{}, errors.New("it was saved as UTF-16, which changes the signed bytes: capture it again as raw bytes")
	}
	input := bufio.NewReader(bytes.NewReader(bytes.TrimLeft(data, "\uFEFF \r\n")))
	lines := textproto.NewReader(input)
	first, _ := lines.ReadLine()
	m, err := parseFirstLine(first)
	if err != nil {
		return m, err
	}
	header, err := lines.ReadMIMEHeader()
	if err != nil && !errors.Is(err, io.EOF) {
		// The library's message would quote the line, which may be a signature.
		return m, errors.New("a header line is not `Name: value`, or no empty line comes before the body")
	}
	m.Header = http.Header(header)
	rest, _ := io.ReadAll(input) // reading from memory cannot fail
	m.Body, err = body(m.Header, rest)
	return m, err
}

func parseFirstLine(line string) (m verify.Message, err error) {
	switch words := strings.Fields(line); {
	case len(words) >= 2 && strings.HasPrefix(words[0], "HTTP/"):
		m.Status, err = strconv.Atoi(words[1])
		if err == nil && m.Status > 0 {
			return m, nil
		}
	case len(words) == 3 && strings.HasPrefix(words[2], "HTTP/"):
		if strings.HasPrefix(words[1], "/") {
			m.Method = words[0]
			m.Path, m.Query, _ = strings.Cut(words[1], "?")
			return m, nil
		}
		if target, err := url.ParseRequestURI(words[1]); err == nil {
			return verify.MessageTo(words[0], target, nil, nil), nil
		}
	}
	return m, errors.New("its first line is neither `POST /path HTTP/1.1` nor `HTTP/1.1 200 OK`")
}

func body(header http.Header, rest []byte) ([]byte, error) {
	if strings.EqualFold(header.Get("Transfer-Encoding"), "chunked") {
		if decoded, err := io.ReadAll(httputil.NewChunkedReader(bytes.NewReader(rest))); err == nil {
			return decoded, nil
		}
		return rest, nil
	}
	length, err := strconv.ParseUint(header.Get("Content-Length"), 10, 31)
	if err != nil {
		return rest, nil //nolint:nilerr // Without a length, the body is all that follows.
	}
	// An editor may add a final line end; any other difference is a damaged capture.
	if size := int(length); size <= len(rest) && len(bytes.TrimSpace(rest[size:])) == 0 {
		return rest[:size], nil
	}
	return nil, fmt.Errorf("its Content-Length is %d but its body has %d bytes: the capture was cut, or its line ends were changed", length, len(rest))
}
