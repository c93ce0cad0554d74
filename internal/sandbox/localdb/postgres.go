package localdb

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"syscall"
)

// MinPostgres is the oldest major version that the schema works on.
const MinPostgres = 14

// postgresHomes are where packages install the server's programs, which they keep off the PATH.
var postgresHomes = []string{
	"/usr/lib/postgresql/*/bin", "/usr/pgsql-*/bin",
	"/opt/homebrew/opt/postgresql*/bin", "/usr/local/opt/postgresql*/bin", "/home/linuxbrew/.linuxbrew/opt/postgresql*/bin",
	"/Applications/Postgres.app/Contents/Versions/*/bin",
}

var majorVersion = regexp.MustCompile(`\(PostgreSQL\) (\d+)`)

// PostgresURL is the superuser's URL for a database on a server from StartPostgres.
func PostgresURL(addr, database string) string {
	return "postgres://postgres@" + addr + "/" + database + "?sslmode=disable"
}

// StartPostgres starts a server whose files are in dir, creating them the first
// time. It prefers the given port. Each setting is "name=value".
func StartPostgres(ctx context.Context, dir string, port int, settings ...string) (*Server, error) {
	data := filepath.Join(dir, "data")
	existing, err := os.ReadFile(filepath.Join(data, "PG_VERSION"))
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return nil, err
	}
	bin, err := FindPostgres(ctx, strings.TrimSpace(string(existing)))
	if err != nil {
		return nil, err
	}
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return nil, err
	}
	account, err := Unprivileged(dir)
	if err != nil {
		return nil, err
	}
	if existing == nil {
		if err := initdb(ctx, bin, data, account); err != nil {
			return nil, err
		}
	}
	port, err = FreePort(ctx, port)
	if err != nil {
		return nil, err
	}

	server := &Server{
		Program: filepath.Join(bin, "postgres"), Dir: dir, Port: port, Account: account,
		Args:  []string{"-D", data, "-h", "127.0.0.1", "-p", strconv.Itoa(port), "-c", "unix_socket_directories="},
		Ready: "is ready to accept", Quit: syscall.SIGINT,
	}
	for _, setting := range settings {
		server.Args = append(server.Args, "-c", setting)
	}
	return server, server.Start(ctx)
}

// initdb creates the data folder under a temporary name and then renames it, so that an interruption leaves no
// half-made server.
func initdb(ctx context.Context, bin, data string, account *syscall.Credential) error {
	draft := data + ".new"
	if err := os.RemoveAll(draft); err != nil {
		return err
	}
	cmd := exec.CommandContext(ctx, filepath.Join(bin, "initdb"), "-D", draft, "-U", "postgres", "-A", "trust", "-E", "UTF8", "--locale=C")
	cmd.Dir = filepath.Dir(data)
	cmd.Env = childEnv()
	cmd.SysProcAttr = &syscall.SysProcAttr{Credential: account}
	if output, err := cmd.CombinedOutput(); err != nil {
		return fmt.Errorf("initdb: %w\n%s", err, output)
	}
	return os.Rename(draft, data)
}

// FindPostgres returns the folder of the server's programs: of that major
// version, or if it is "", of the newest.
func FindPostgres(ctx context.Context, major string) (string, error) {
	var homes []string
	if onPath, err := exec.LookPath("postgres"); err == nil {
		onPath, err = filepath.EvalSymlinks(onPath)
		if err == nil {
			homes = append(homes, filepath.Dir(onPath))
		}
	}
	for _, pattern := range postgresHomes {
		matches, _ := filepath.Glob(pattern) // the patterns are well-formed
		homes = append(homes, matches...)
	}

	best := ""
	newest := MinPostgres - 1
	for _, home := range homes {
		output, _ := exec.CommandContext(ctx, filepath.Join(home, "postgres"), "--version").Output()
		if match := majorVersion.FindStringSubmatch(string(output)); match != nil && (major == "" || major == match[1]) {
			if version, _ := strconv.Atoi(match[1]); version > newest {
				best = home
				newest = version
			}
		}
	}
	switch {
	case best != "":
		return best, nil
	case major != "":
		return "", fmt.Errorf("PostgreSQL %s, which made the existing data, %w", major, ErrNotInstalled)
	default:
		return "", fmt.Errorf("PostgreSQL %d or later %w", MinPostgres, ErrNotInstalled)
	}
}
