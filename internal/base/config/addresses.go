package config

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"net/url"
	"os"
	"regexp"
	"strconv"
	"strings"
)

// IsLoopback reports whether a host, with or without a port, is this machine.
func IsLoopback(hostPort string) bool {
	host := (&url.URL{Host: hostPort}).Hostname()
	address, err := netip.ParseAddr(host)
	return strings.EqualFold(host, "localhost") || err == nil && address.IsLoopback()
}

// LocalURL returns the URL at which this machine reaches path on its own listener.
func LocalURL(listenAddr, path string) string {
	host, port, _ := net.SplitHostPort(listenAddr) // checked with the settings
	if address, _ := netip.ParseAddr(host); host == "" || address.IsUnspecified() {
		host = "127.0.0.1"
	}
	return "http://" + net.JoinHostPort(host, port) + path
}

// Address is host:port, in which $PORT stands for the environment variable PORT. Platforms that set PORT seldom run a
// shell that would expand it.
type Address string

var portVariable = regexp.MustCompile(`\$(PORT\b|\{PORT\}|\(PORT\))`)

// UnmarshalText implements encoding.TextUnmarshaler.
func (a *Address) UnmarshalText(text []byte) error {
	port := trim(os.Getenv("PORT"))
	if port == "" && portVariable.Match(text) {
		return errors.New("it names $PORT, which is not set")
	}
	*a = Address(portVariable.ReplaceAllLiteralString(string(text), port))
	return nil
}

// PortAdvice returns a warning if LISTEN_ADDR is unset and PORT names another port than the default, and otherwise "".
// The receiver does not use PORT unasked, since the variable may be meant for another program.
func (l Listeners) PortAdvice() string {
	port, err := strconv.ParseUint(trim(os.Getenv("PORT")), 10, 16)
	if err != nil || l.ListenAddr != "" || fmt.Sprint(":", port) == DefaultListenAddr {
		return ""
	}
	return fmt.Sprintf("PORT is %d, but webhooks are served on %s: if that is the platform's port for this service, set LISTEN_ADDR=:$PORT", port, DefaultListenAddr)
}

func (a Address) check(name string) error {
	address := string(a)
	if address == "" {
		return nil
	}
	_, port, err := net.SplitHostPort(address)
	if _, portErr := strconv.ParseUint(port, 10, 16); err != nil || portErr != nil {
		return fmt.Errorf("%s must be host:port or :port, not %q", name, address)
	}
	return nil
}
