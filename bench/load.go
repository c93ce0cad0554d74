package main

import (
	"bufio"
	"bytes"
	"context"
	"crypto/hmac"
	"crypto/sha256"
	"encoding/base64"
	"fmt"
	"hash"
	"math/rand/v2"
	"net"
	"net/http"
	"slices"
	"strconv"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/allscalereceiver/allscale-receiver/internal/base/secret"
	"github.com/allscalereceiver/allscale-receiver/internal/verify"
)

const (
	webhookPath = "/webhooks/allscale"
	apiKey      = "st_bench_key"                     //nolint:gosec // Made up.
	apiToken    = "bench-token-of-enough-characters" //nolint:gosec // Made up.
	warmUp      = time.Second
)

var apiSecret = secret.New("st_bench_secret")

// traffic is what the senders send. The zero value is new payments of the usual size.
type traffic struct {
	// repeat makes each connection go round this many payments, under new nonces.
	repeat int
	forged bool
	// registers has each checkout registered first. With unpaid, that is all.
	registers, unpaid bool
	pause             time.Duration // from the start of one request to that of the next
	padding           string        // members added to extra_obj
}

// Each ? becomes a random hex digit. Random ids are the worst case for the indexes.
const (
	bodyPattern = `{"webhook_id":"whk_????????????????","all_scale_transaction_id":"????????????????????????",` +
		`"all_scale_checkout_intent_id":"????????????????????????","amount_cents":1234,"currency":1,"currency_symbol":"USD",` +
		`"amount_coins":"12.340000","coin_symbol":"USDT","coin_contract_address":"0xc2132d05d31c914a87c6611c10748aeb04b58e8f","chain_id":137,` +
		`"tx_hash":"0x????????????????????????????????????????????????????????????????","tx_from":"0x????????????????????????????????????????",` +
		`"payment_method_type":1,"order_id":"order_????????????","user_id":"user_????","user_name":"Test Payer","extra_obj":{"source":"web"`
	noncePattern = "????????-????-????-????-????????????"
)

func appendFilled(out []byte, pattern string, random *rand.PCG) []byte {
	out = append(out, pattern...)
	var bits uint64
	for i := len(out) - len(pattern); i < len(out); i++ {
		if out[i] == '?' {
			if bits < 16 {
				bits = random.Uint64()
			}
			out[i] = "0123456789abcdef"[bits%16]
			bits /= 16
		}
	}
	return out
}

// sender writes and reads HTTP by hand, to leave the shared cores to what is being measured.
type sender struct {
	traffic
	conn             net.Conn
	replies          *bufio.Reader
	mac              hash.Hash
	payments, nonces *rand.PCG
	body, wire       []byte
	registration     []byte
}

// member finds a string in the body.
func (s *sender) member(start string) string {
	_, rest, _ := bytes.Cut(s.body, []byte(start))
	value, _, _ := bytes.Cut(rest, []byte(`"`))
	return string(value)
}

func (s *sender) prepareRegistration() {
	body := `{"order_id":"` + s.member(`"order_id":"`) + `","price":{"amount":"12.34","currency":"USD"}}`
	s.registration = s.registration[:0]
	for _, part := range []string{
		"PUT /v1/checkouts/default/", s.member(`"all_scale_checkout_intent_id":"`),
		" HTTP/1.1\r\nHost: localhost\r\nContent-Type: application/json\r\nAuthorization: Bearer " + apiToken,
		"\r\nContent-Length: ", strconv.Itoa(len(body)), "\r\n\r\n", body,
	} {
		s.registration = append(s.registration, part...)
	}
}

// prepare returns the requests of the next checkout.
func (s *sender) prepare() (requests [][]byte) {
	s.body = append(append(appendFilled(s.body[:0], bodyPattern, s.payments), s.padding...), "}}"...)
	if s.registers {
		s.prepareRegistration()
		requests = append(requests, s.registration)
	}
	if !s.unpaid {
		s.prepareWebhook()
		requests = append(requests, s.wire)
	}
	return requests
}

func (s *sender) prepareWebhook() {
	w := verify.Webhook{
		Method: http.MethodPost, Path: webhookPath, ID: s.member(`"webhook_id":"`), Timestamp: strconv.FormatInt(time.Now().Unix(), 10),
		Nonce: string(appendFilled(s.wire[:0], noncePattern, s.nonces)), BodyHash: sha256.Sum256(s.body),
	}
	s.mac.Reset()
	s.mac.Write([]byte(w.Text()))
	s.wire = s.wire[:0]
	for _, part := range []string{
		"POST " + webhookPath + " HTTP/1.1\r\nHost: localhost\r\nContent-Type: application/json\r\nX-API-Key: " + apiKey,
		"\r\nContent-Length: ", strconv.Itoa(len(s.body)), "\r\nX-Webhook-Id: ", w.ID, "\r\nX-Webhook-Timestamp: ", w.Timestamp,
		"\r\nX-Webhook-Nonce: ", w.Nonce, "\r\nX-Webhook-Signature: v1=", base64.StdEncoding.EncodeToString(s.mac.Sum(nil)), "\r\n\r\n",
	} {
		s.wire = append(s.wire, part...)
	}
	s.wire = append(s.wire, s.body...)
}

func (s *sender) exchange(request []byte) error {
	if _, err := s.conn.Write(request); err != nil {
		return err
	}
	want := "HTTP/1.1 200 "
	if s.forged {
		want = "HTTP/1.1 401 "
	}
	line, err := s.replies.ReadSlice('\n')
	if err == nil && !bytes.HasPrefix(line, []byte(want)) {
		return fmt.Errorf("unexpected answer %q", line)
	}
	length := 0
	for err == nil && len(line) > len("\r\n") {
		if digits, found := bytes.CutPrefix(line, []byte("Content-Length: ")); found {
			length, _ = strconv.Atoi(string(bytes.TrimSpace(digits))) // if wrong, the next status line will be
		}
		line, err = s.replies.ReadSlice('\n')
	}
	if err == nil {
		_, err = s.replies.Discard(length)
	}
	return err
}

type loadResult struct {
	latencies     []time.Duration // sorted, and without the warm-up
	requests      int
	payments      int // distinct ones that were answered 200
	registrations int
}

// load keeps each connection busy with one request at a time. Any unexpected answer is an error.
func (tr traffic) load(ctx context.Context, addrs []string, connections int, length time.Duration) (total loadResult, err error) {
	from := time.Now().Add(warmUp)
	results := make([]loadResult, connections)
	senders, ctx := errgroup.WithContext(ctx)
	for i := range results {
		senders.Go(func() (err error) {
			results[i], err = tr.send(ctx, addrs[i%len(addrs)], from, from.Add(length))
			return err
		})
	}
	err = senders.Wait()
	for _, r := range results {
		total.latencies = append(total.latencies, r.latencies...)
		total.payments += r.payments
		total.registrations += r.registrations
		total.requests += r.requests
	}
	slices.Sort(total.latencies)
	return total, err
}

func (tr traffic) send(ctx context.Context, addr string, from, until time.Time) (result loadResult, err error) {
	conn, err := new(net.Dialer).DialContext(ctx, "tcp", addr)
	if err != nil {
		return result, err
	}
	defer conn.Close()
	if err := conn.SetDeadline(until.Add(30 * time.Second)); err != nil {
		return result, err
	}
	key := apiSecret.Reveal()
	if tr.forged {
		key = "st_guess"
	}
	seed := rand.Uint64() //nolint:gosec // Ids only have to differ.
	s := sender{
		traffic: tr, conn: conn, replies: bufio.NewReader(conn), mac: hmac.New(sha256.New, []byte(key)),
		payments: rand.NewPCG(seed, 1), nonces: rand.NewPCG(seed, 2),
	}

	now := time.Now()
	for sent := 0; ctx.Err() == nil && now.Before(until); sent++ {
		if tr.repeat > 0 && sent%tr.repeat == 0 {
			s.payments.Seed(seed, 1)
		}
		requests := s.prepare()
		start := time.Now()
		for _, request := range requests {
			if err := s.exchange(request); err != nil {
				return result, err
			}
		}
		now = time.Now()
		if now.After(from) && now.Before(until) {
			result.latencies = append(result.latencies, now.Sub(start))
		}
		if tr.registers {
			result.registrations++
		}
		if !tr.forged && !tr.unpaid && (tr.repeat == 0 || sent < tr.repeat) {
			result.payments++
		}
		result.requests++
		if tr.pause > 0 {
			time.Sleep(time.Until(start.Add(tr.pause)))
		}
	}
	return result, ctx.Err()
}
