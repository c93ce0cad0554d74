package pgurl

import (
	"fmt"
	"os"
	"regexp"
	"slices"
	"strings"
)

// fold normalises a name, so that sslMode, ssl_mode and "SSL Mode" are equal.
func fold(name string) string {
	return strings.ToLower(strings.NewReplacer("_", "", "-", "", " ", "").Replace(name))
}

// libpqNames gives, by folded name, the parameter that the driver knows.
var libpqNames = func() map[string]string {
	names := map[string]string{
		"server": "host", "socketdir": "host", "socket": "host", "username": "user", "userid": "user", "uid": "user", "pwd": "password",
		"database": "dbname", "rootcertificate": "sslrootcert", "sslca": "sslrootcert", "sslcertificate": "sslcert",
		"targetsessionattributes": "target_session_attrs",
	}
	for name := range strings.FieldsSeq(`host port dbname user password passfile service servicefile options application_name timezone
		connect_timeout target_session_attrs channel_binding require_auth krbspn krbsrvname min_protocol_version max_protocol_version
		sslrootcert sslcert sslkey sslpassword sslcertmode sslsni sslnegotiation`) {
		names[fold(name)] = name
	}
	return names
}()

var (
	// These tune another client's pool, sockets or statements. The receiver has its own, and always uses its own schema.
	otherClientParameters = regexp.MustCompile(`^(pgbouncer|supa|workaround|schema|currentschema|charset|encoding|serverversion|driver|` +
		`connectionlimit|pool|pooling|poolsize|pooltimeout|max|min|maxlifetime|connmaxage|connhealthchecks|reapingfrequency|` +
		`max(idle)?connectionlifetime|(socket|checkout|command|connection|idle|login|query|tcpuser|pool)?timeout|keepalives.*|tcpkeepalive|` +
		`prepare(d?statements?.*|threshold)?|statementcachesize|binaryparameters|advisorylocks|xmigrations.*|` +
		`fallbackapplicationname|loadbalancehosts|sslcompression|gsslib|gssdelegation|uselibpqcompat|sslmaxprotocolversion)$`)
	// A camelCase parameter is for a client such as JDBC. The server's own settings are not written this way.
	camelCase = regexp.MustCompile(`^[a-z]+[A-Z][A-Za-z0-9]*$`)
	// Ignoring one of these parameters could weaken the connection, or lead to another server.
	vital = regexp.MustCompile(`ssl|tls|cert|crypt|gssenc|requirepeer|hostaddr|socketfactory|cloudsqlinstance|unixsock|^replication$`)
)

func (a address) translate() (kept []parameter, notes []string, err error) {
	var ignored []string
	security := tlsOptions{jdbc: a.jdbc}
	for _, p := range a.parameters {
		name := fold(p.name)
		value := fold(p.value)
		libpqName, known := libpqNames[name]
		wish, err := security.add(name, value)
		switch {
		case err != nil:
			return nil, nil, fmt.Errorf("its parameter %s %w", p.name, err)
		case wish:
		case known:
			kept = append(kept, parameter{libpqName, p.value})
		case name == "targetservertype" && (value == "primary" || value == "master"):
			kept = append(kept, parameter{"target_session_attrs", "read-write"})
		case otherClientParameters.MatchString(name), name == "gssencmode" && value != "require", name == "sslminprotocolversion" && value <= "tlsv1.2":
			ignored = append(ignored, p.name)
		case strings.Contains(name, "."): // an extension's setting
			kept = append(kept, p)
		case vital.MatchString(name):
			return nil, nil, fmt.Errorf("its parameter %s is not supported, and to ignore it would not be safe", p.name)
		case a.foreign, camelCase.MatchString(p.name):
			ignored = append(ignored, p.name)
		default: // for the server, which refuses what it does not know
			kept = append(kept, p)
		}
	}

	if mode := security.mode(); mode != "" {
		kept = append(kept, parameter{"sslmode", mode})
		if mode != security.sslmode {
			notes = append(notes, "its TLS parameters are read as sslmode="+mode)
		}
	}
	// Prisma uses sslcert for the certificate authority. Without a key, sslcert cannot be a client certificate.
	named := func(name string) int { return slices.IndexFunc(kept, func(p parameter) bool { return p.name == name }) }
	if i := named("sslcert"); i >= 0 && kept[i].value != "" && named("sslkey") < 0 && named("sslrootcert") < 0 && os.Getenv("PGSSLKEY") == "" {
		kept[i].name = "sslrootcert"
		notes = append(notes, "sslcert has no sslkey, so it is read as sslrootcert")
	}
	if len(ignored) > 0 {
		notes = append(notes, "these parameters are for other clients, and are ignored: "+strings.Join(ignored, ", "))
	}
	return kept, notes, nil
}
