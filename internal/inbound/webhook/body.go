package webhook

import (
	"bytes"
	"fmt"
	"io"

	"github.com/allscalereceiver/allscale-receiver/internal/inbound/answer"
)

// SmallBody is the size up to which a body does not count towards MAX_INFLIGHT_BYTES. Real webhooks are far smaller, so
// strangers who fill that budget with large bodies cannot lock real webhooks out.
const SmallBody = 16 << 10

// readBody reads the body into x.body. It returns an outcome, and perhaps a message, only if it refuses the request.
func (rc *Receiver) readBody(x *exchange) (answer.Outcome, string) {
	limit := rc.options.MaxBodyBytes
	size := x.r.ContentLength
	var body []byte
	var err error
	switch {
	case size > limit:
	case size >= 0:
		if size > SmallBody && !rc.reserve(x, size) {
			return answer.Overloaded, ""
		}
		body = make([]byte, size)
		_, err = io.ReadFull(x.r.Body, body)
	default: // chunked, so the size is unknown: past SmallBody, reserve the whole limit
		body, err = io.ReadAll(io.LimitReader(x.r.Body, min(SmallBody, limit)+1))
		if err == nil && len(body) > SmallBody {
			if !rc.reserve(x, limit) {
				return answer.Overloaded, ""
			}
			body, err = io.ReadAll(io.LimitReader(io.MultiReader(bytes.NewReader(body), x.r.Body), limit+1))
		}
		size = int64(len(body))
	}
	switch {
	case size > limit:
		x.diagnosis = fmt.Sprintf("the body is over MAX_BODY_BYTES (%d)", limit)
		return answer.BodyTooLarge, fmt.Sprintf("the body is larger than %d bytes", limit)
	case err != nil:
		return answer.IncompleteBody, ""
	}
	x.body = body
	return "", ""
}

func (rc *Receiver) reserve(x *exchange, size int64) bool {
	if !rc.inflight.TryAcquire(size) {
		x.diagnosis = "large bodies in flight have reached MAX_INFLIGHT_BYTES"
		return false
	}
	x.reserved = size
	return true
}

func (rc *Receiver) releaseBody(x *exchange) {
	if x.reserved > 0 {
		rc.inflight.Release(x.reserved)
	}
}

// closeIfBodyUnread closes the connection if a large or chunked body was left unread, so that the refusal is quick. To
// reuse the connection, net/http would first wait for the rest of the body.
func (x *exchange) closeIfBodyUnread() {
	if size := x.r.ContentLength; x.body == nil && (size < 0 || size > SmallBody) {
		x.w.Header().Set("Connection", "close")
	}
}
