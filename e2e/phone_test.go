package e2e

import (
	"encoding/json"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"net/mail"
	"net/textproto"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/allscalereceiver/allscale-receiver/internal/sandbox/testenv"
)

const hangs = -1

// phone plays a chat service for POSTs, and a monitoring service for GETs.
type phone struct {
	*httptest.Server
	t *testing.T
	// status is what it answers, if not 200.
	status       atomic.Int64
	asked, beats atomic.Int64

	mu    sync.Mutex
	texts []string
}

func newPhone(t *testing.T) *phone {
	t.Helper()
	p := &phone{t: t}
	p.Server = httptest.NewServer(p)
	t.Cleanup(func() {
		p.CloseClientConnections()
		p.Close()
		require.NotContains(t, strings.Join(p.messages(), ""), hush)
	})
	return p
}

func (p *phone) notify() string    { return "NOTIFY_URL=" + p.URL + "/hooks/" + hush }
func (p *phone) heartbeat() string { return "HEARTBEAT_URL=" + p.URL + "/ping/" + hush }

func (p *phone) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	body, _ := io.ReadAll(r.Body)
	status := p.status.Load()
	p.asked.Add(1)
	var message struct{ Text string }
	switch {
	case status == hangs:
		<-r.Context().Done()
	case status != 0:
		http.Error(w, r.URL.String(), int(status))
	case r.Method == http.MethodGet:
		p.beats.Add(1)
	case assert.NoError(p.t, json.Unmarshal(body, &message)) && assert.Equal(p.t, "application/json", r.Header.Get("Content-Type")):
		p.mu.Lock()
		defer p.mu.Unlock()
		p.texts = append(p.texts, message.Text)
	}
}

func (p *phone) messages() []string {
	p.mu.Lock()
	defer p.mu.Unlock()
	return slices.Clone(p.texts)
}

// hears waits until it has had exactly one message for each pattern, in order.
func (p *phone) hears(patterns ...string) {
	p.t.Helper()
	testenv.Eventually(p.t, func(t require.TestingT) {
		messages := p.messages()
		require.Len(t, messages, len(patterns))
		for i, pattern := range patterns {
			require.Regexp(t, "(?s)"+pattern, messages[i])
		}
	})
}

// hearsOf waits until the messages so far, taken together, have a pattern.
func (p *phone) hearsOf(pattern string) {
	p.t.Helper()
	testenv.Eventually(p.t, func(t require.TestingT) { require.Regexp(t, "(?s)"+pattern, strings.Join(p.messages(), "\n")) })
}

// newMailServer speaks as much SMTP as one message needs.
func newMailServer(t *testing.T) (addr string, inbox <-chan *mail.Message) {
	t.Helper()
	listener, err := new(net.ListenConfig).Listen(t.Context(), "tcp", "127.0.0.1:0")
	require.NoError(t, err)
	t.Cleanup(func() { _ = listener.Close() })
	messages := make(chan *mail.Message, 10)
	go func() {
		for {
			conn, err := listener.Accept()
			if err != nil {
				return
			}
			takeMail(t, textproto.NewConn(conn), messages)
		}
	}()
	return listener.Addr().String(), messages
}

func takeMail(t *testing.T, conn *textproto.Conn, messages chan<- *mail.Message) {
	t.Helper()
	defer conn.Close()
	reply := "220 ready"
	for conn.PrintfLine("%s", reply) == nil {
		line, err := conn.ReadLine()
		switch command, _, _ := strings.Cut(line, " "); {
		case err != nil:
			return
		case command == "EHLO":
			reply = "250-hello\r\n250 AUTH PLAIN"
		case command == "AUTH":
			reply = "235 welcome"
		case command == "QUIT":
			reply = "221 bye"
		case command == "DATA":
			_ = conn.PrintfLine("354 go on")
			data, _ := conn.ReadDotBytes()
			if message, err := mail.ReadMessage(strings.NewReader(string(data))); assert.NoError(t, err) {
				messages <- message
			}
			reply = "250 taken"
		default:
			reply = "250 ok"
		}
	}
}
