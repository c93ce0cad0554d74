package config

import (
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"fmt"
	"strings"

	"github.com/allscalereceiver/allscale-receiver/internal/base/keyring"
	"github.com/allscalereceiver/allscale-receiver/internal/base/secret"
)

// certificateFiles are the paths of a destination's TLS files. Each may be empty.
type certificateFiles struct{ authority, client, key string }

// read loads and checks the files. With an error, it returns the YAML key of the setting at fault.
func (f certificateFiles) read(into *keyring.Certificates) (key string, err error) {
	into.Authority, err = readCertificates(f.authority)
	if err != nil {
		return "ca_file", err
	}
	into.Client, err = readCertificates(f.client)
	switch {
	case err != nil:
		return "cert_file", err
	case f.client == "" && f.key == "":
		return "", nil
	case f.client == "":
		return "cert_file", errors.New("is missing: a private key needs its certificate")
	case f.key == "":
		return "key_file", errors.New("is missing: a client certificate needs its private key")
	}
	private, err := readPEM(f.key)
	if err != nil {
		return "key_file", err
	}
	if _, err := tls.X509KeyPair([]byte(into.Client), []byte(private)); err != nil {
		return "key_file", errors.New("is not the client certificate's private key, in PEM and with no passphrase")
	}
	into.Key = secret.New(private)
	return "", nil
}

// readCertificates returns a file's certificates in PEM. Every certificate must parse, since the library would silently
// skip a damaged one.
func readCertificates(path string) (string, error) {
	if path == "" {
		return "", nil
	}
	text, err := readPEM(path)
	if err != nil {
		return "", err
	}
	var certificates []byte
	whole := 0
	for block, rest := pem.Decode([]byte(text)); block != nil; block, rest = pem.Decode(rest) {
		if _, err := x509.ParseCertificate(block.Bytes); err == nil {
			certificates = append(certificates, pem.EncodeToMemory(block)...)
			whole++
		}
	}
	if whole == 0 || whole != strings.Count(text, "BEGIN CERTIFICATE") {
		return "", errors.New("must hold whole certificates in PEM, each from -----BEGIN CERTIFICATE----- on")
	}
	return string(certificates), nil
}

// readPEM reads a PEM file and trims each line, since pasting often indents them.
func readPEM(path string) (string, error) {
	text, err := readText(path)
	if err != nil {
		return "", fmt.Errorf("cannot be read: %w", withoutPath(err))
	}
	var lines strings.Builder
	for line := range strings.Lines(text) {
		lines.WriteString(trim(line) + "\n")
	}
	return lines.String(), nil
}
