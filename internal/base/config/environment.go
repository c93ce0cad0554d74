package config

import (
	"errors"
	"fmt"
	"io/fs"
	"reflect"
	"slices"
	"strings"
	"sync"
	"syscall"

	"github.com/alecthomas/kong"

	"github.com/allscalereceiver/allscale-receiver/internal/base/secret"
)

// DotenvPath is the .env file's path, relative to the working folder.
const DotenvPath = ".env"

const fileSuffix = "_FILE"

// Options makes kong fill every flag that has a group from the variable of the
// same name, as getenv gives it or else from the file at dotenvPath.
func Options(getenv func(name string) string, dotenvPath string) []kong.Option {
	r := resolver{getenv: getenv, path: dotenvPath, file: sync.OnceValues(func() (dotenv, error) { return readDotenv(dotenvPath) })}
	return []kong.Option{
		kong.Resolvers(kong.ResolverFunc(r.resolve)),
		kong.ValueFormatter(func(value *kong.Value) string {
			if value.Flag != nil && value.Flag.Group != nil {
				return value.Help + " ($" + variable(value.Flag) + ")"
			}
			return value.Help
		}),
	}
}

func variable(flag *kong.Flag) string {
	return strings.ToUpper(strings.ReplaceAll(flag.Name, "-", "_"))
}

func readDotenv(path string) (dotenv, error) {
	text, err := readText(path)
	// A folder named .env is a Python virtual environment, so it counts as no file.
	if errors.Is(err, fs.ErrNotExist) || errors.Is(err, syscall.EISDIR) {
		return dotenv{}, nil
	} else if err != nil {
		return dotenv{}, &Error{fmt.Errorf("%s: %w", path, withoutPath(err))}
	}
	file := parseDotenv(text)
	if file.badLine != 0 {
		return dotenv{}, &Error{fmt.Errorf("%s line %d is not NAME=value, or opens a quote that never closes", path, file.badLine)}
	}
	return file, nil
}

// Error reports a bad variable. The message already says where the value came from, so a caller can drop the flag's
// name, which kong puts in front.
type Error struct{ error }

type resolver struct {
	getenv func(name string) string
	path   string
	file   func() (dotenv, error)
}

func (r resolver) resolve(ctx *kong.Context, _ *kong.Path, flag *kong.Flag) (any, error) {
	if flag.Group == nil {
		return nil, nil //nolint:nilnil // kong's way of saying "not set".
	}
	value, source, err := r.lookup(ctx, flag)
	if err != nil || value == "" {
		return nil, err
	}
	// Decode the value once before kong does, so that an error can name the variable instead of the flag.
	trial := kong.ScanFromTokens(kong.Token{Type: kong.FlagValueToken, Value: value})
	if err := flag.Mapper.Decode(&kong.DecodeContext{Value: flag.Value, Scan: trial}, reflect.New(flag.Target.Type()).Elem()); err != nil {
		return nil, &Error{fmt.Errorf("%s: %w", source, err)}
	}
	return value, nil
}

// lookup finds a flag's value in the environment or in .env. It treats NAME and NAME_FILE as one setting: the first
// source that has either hides both in the later sources. An empty variable counts as unset.
func (r resolver) lookup(ctx *kong.Context, flag *kong.Flag) (value, source string, err error) {
	name := variable(flag)
	twin, isFile := strings.CutSuffix(name, fileSuffix)
	if !isFile {
		twin = name + fileSuffix
	}
	if !slices.ContainsFunc(ctx.Flags(), func(other *kong.Flag) bool { return variable(other) == twin }) {
		twin = "" // STORES_FILE, for one, has no plain form
	}
	if slices.ContainsFunc(ctx.Path, func(p *kong.Path) bool { return p.Flag != nil && !p.Resolved && variable(p.Flag) == twin }) {
		return "", "", nil
	}

	isSecret := flag.Target.Type() == reflect.TypeFor[secret.Text]()
	if raw := r.getenv(name); raw != "" || r.getenv(twin) != "" {
		value = Unquote(raw)
		if value == "" && raw != "" && isSecret {
			return "", "", &Error{fmt.Errorf("%s %w", name, errBlank)}
		}
		return value, name, nil
	}

	file, err := r.file()
	e, found := file.entries[name]
	if err != nil || !found {
		return "", "", err
	}
	source = fmt.Sprintf("%s line %d: %s", r.path, e.line, name)
	value, err = e.read(mayContainHash(name))
	if err != nil {
		return "", "", &Error{fmt.Errorf("%s %w", source, err)}
	}
	return value, source, nil
}
