package standin

import (
	"cmp"
	"crypto/hmac"
	"crypto/rand"
	"crypto/sha256"
	"encoding/base64"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"maps"
	"net/http"
	"regexp"
	"strconv"
	"strings"
	"time"

	"github.com/allscalereceiver/allscale-receiver/internal/sandbox/sample"
)

// The stand-in signs with code of its own, so that it can catch a fault in the receiver's.

const (
	// How far a request's timestamp may be from this clock, as in AllScale's guide. Its older documentation says five
	// minutes.
	window       = 10 * time.Minute
	maxBodyBytes = 1 << 20

	codeValidation   = 10001
	codeUnknownKey   = 20001
	codeBadSignature = 20002
	codeNotFound     = 50001
	codeTooSmall     = 50002
	codeInternal     = 90000
)

// refusal is one of AllScale's errors.
type refusal struct {
	status, code int
	reason       string
}

func (r refusal) Error() string { return r.reason }

func invalid(reason string) error { return refusal{http.StatusBadRequest, codeValidation, reason} }

// Reply is an answer before it is signed and sent.
type Reply struct {
	Status int
	Body   string
	Header http.Header

	// What the signature is made from. With no Secret the reply is unsigned.
	Secret, RequestNonce, Nonce string
	Time                        time.Time
	// SentBody, if set, replaces Body after signing.
	SentBody string

	requestID string
}

// Refuse turns the reply into one of AllScale's errors.
func (r *Reply) Refuse(status, code int, reason string) {
	text, _ := json.Marshal(reason) // marshalling a string cannot fail
	r.Status = status
	r.Body = fmt.Sprintf(`{"code":%d,"payload":null,"error":{"message":%s,"details":{"reason":%[2]s}},"request_id":%q}`, code, text, r.requestID)
}

// route returns the payload of the reply to an authentic request.
type route func(r *http.Request, body []byte) (json.RawMessage, error)

func (s *Server) signed(answer route) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		reply := Reply{Header: w.Header(), RequestNonce: r.Header.Get("X-Nonce"), Nonce: rand.Text(), Time: time.Now(), requestID: "req_" + sample.RandomHex(8)}
		if s.SignReplies {
			reply.Secret = s.Secret
			reply.Header.Set("X-Request-Nonce", reply.RequestNonce)
		}
		var result json.RawMessage
		body, err := io.ReadAll(http.MaxBytesReader(w, r.Body, maxBodyBytes))
		if err != nil {
			err = invalid("the body is over 1 MiB, or broke off")
		} else if err = s.authenticate(r, body); err == nil {
			result, err = answer(r, body)
		}

		switch known, refused := errors.AsType[refusal](err); {
		case refused:
			reply.Refuse(known.status, known.code, known.reason)
		case errors.Is(err, errUnknown):
			reply.Refuse(http.StatusNotFound, codeNotFound, err.Error())
		case err != nil:
			reply.Refuse(http.StatusInternalServerError, codeInternal, err.Error())
		default:
			reply.Status = http.StatusOK
			reply.Body = fmt.Sprintf(`{"code":0,"payload":%s,"error":null,"request_id":%q}`, result, reply.requestID)
		}
		if s.Tamper != nil {
			s.Tamper(r, &reply)
		}
		reply.send(w, r, body)
	}
}

func (r *Reply) send(w http.ResponseWriter, request *http.Request, requestBody []byte) {
	r.Header.Set("Content-Type", "application/json")
	r.Header.Set("X-Request-Id", r.requestID)
	if r.Secret != "" {
		timestamp := strconv.FormatInt(r.Time.Unix(), 10)
		r.Header.Set("X-Response-Timestamp", timestamp)
		r.Header.Set("X-Response-Nonce", r.Nonce)
		r.Header.Set("X-Response-Signature", sign(r.Secret,
			lines(strconv.Itoa(r.Status), request.URL.EscapedPath(), r.RequestNonce, hash(requestBody), timestamp, r.Nonce, hash([]byte(r.Body)))))
	}
	w.WriteHeader(r.Status)
	fmt.Fprint(w, cmp.Or(r.SentBody, r.Body))
}

// authenticate checks a request's key, timestamp, signature and nonce. Its errors say more than AllScale's do, but
// never reveal the right signature.
func (s *Server) authenticate(r *http.Request, body []byte) error {
	refuse := func(code int, reason string) error { return refusal{http.StatusUnauthorized, code, reason} }
	for _, name := range []string{"X-API-Key", "X-Timestamp", "X-Nonce", "X-Signature"} {
		if r.Header.Get(name) == "" {
			return refuse(codeUnknownKey, "the header "+name+" is missing")
		}
	}
	timestamp := r.Header.Get("X-Timestamp")
	nonce := r.Header.Get("X-Nonce")
	seconds, err := strconv.ParseInt(timestamp, 10, 64)
	text := lines(r.Method, r.URL.EscapedPath(), r.URL.RawQuery, timestamp, nonce, hash(body))
	switch off := time.Since(time.Unix(seconds, 0)).Abs(); {
	case r.Header.Get("X-API-Key") != s.Key:
		return refuse(codeUnknownKey, "X-API-Key is not the ALLSCALE_API_KEY that `receiver dev` printed")
	case err != nil || seconds > 1e11:
		return refuse(codeBadSignature, "X-Timestamp must be whole Unix seconds, not milliseconds or a date")
	case off > window:
		return refuse(codeBadSignature, "X-Timestamp is "+off.Round(time.Second).String()+" from this clock, and may be at most ten minutes")
	case !signatureShape.MatchString(r.Header.Get("X-Signature")):
		return refuse(codeBadSignature, "X-Signature must be v1= and the padded standard base64 of the HMAC-SHA256, not hex")
	case !hmac.Equal([]byte(r.Header.Get("X-Signature")), []byte(sign(s.Secret, text))):
		return refuse(codeBadSignature, "X-Signature is wrong: key the HMAC with the literal text of ALLSCALE_API_SECRET, "+
			"and sign these six lines, with no line end after the last:\n"+text)
	case !s.claim(nonce):
		return refuse(codeBadSignature, "X-Nonce has been used: make a new one for every attempt")
	}
	return nil
}

var signatureShape = regexp.MustCompile(`^v1=[A-Za-z0-9+/]{43}=$`)

func (s *Server) claim(nonce string) (fresh bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	maps.DeleteFunc(s.nonces, func(_ string, used time.Time) bool { return time.Since(used) > 2*window })
	_, used := s.nonces[nonce]
	s.nonces[nonce] = time.Now()
	return !used
}

func lines(each ...string) string { return strings.Join(each, "\n") }

func hash(body []byte) string { return fmt.Sprintf("%x", sha256.Sum256(body)) }

func sign(secret, text string) string {
	mac := hmac.New(sha256.New, []byte(secret))
	mac.Write([]byte(text))
	return "v1=" + base64.StdEncoding.EncodeToString(mac.Sum(nil))
}
