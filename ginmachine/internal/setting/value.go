// Package setting reads and checks settings as people paste and save them.
// Its errors never quote a value, since any field may hold a misplaced secret.
package setting

import (
	"encoding/base64"
	"encoding/binary"
	"errors"
	"fmt"
	"net/netip"
	"net/url"
	"strings"
	"unicode"
	"unicode/utf16"
)

// Prefixes of Clerk's keys.
const (
	SecretKey        = "sk_"
	MachineSecretKey = "ak_"
	PublishableKey   = "pk_"
)

// Clean removes what editors and shells leave around a value: byte-order
// marks, spaces, quotes and line ends. It also decodes UTF-16.
func Clean(s string) string {
	if strings.Contains(s, "\x00") {
		switch {
		case strings.HasPrefix(s, "\xff\xfe"):
			s = decodeUTF16(s, binary.LittleEndian)
		case strings.HasPrefix(s, "\xfe\xff"):
			s = decodeUTF16(s, binary.BigEndian)
		}
	}
	// UTF-16 may also have no byte-order mark, or a shell may have removed its NULs.
	// For ASCII text such as a key, dropping NULs and invalid bytes decodes both.
	s = strings.ToValidUTF8(strings.ReplaceAll(s, "\x00", ""), "")
	return strings.TrimFunc(s, IsFiller)
}

// decodeUTF16 ignores an odd last byte, which is a newline that another tool appended.
func decodeUTF16(s string, order binary.ByteOrder) string {
	units := make([]uint16, len(s)/2)
	for i := range units {
		units[i] = order.Uint16([]byte(s[2*i : 2*i+2]))
	}
	return string(utf16.Decode(units))
}

// IsFiller reports whether r is a space, a quote or an invisible character.
func IsFiller(r rune) bool {
	return r == '`' || unicode.In(r, unicode.White_Space, unicode.Quotation_Mark, unicode.Cc, unicode.Cf)
}

// Misplaced returns an error that says where s belongs, if s is one of Clerk's keys.
func Misplaced(s string) error {
	switch {
	case strings.HasPrefix(s, SecretKey):
		return errors.New("holds a secret key, which belongs in CLERK_SECRET_KEY")
	case strings.HasPrefix(s, MachineSecretKey):
		return errors.New("holds a machine secret key, which belongs in CLERK_MACHINE_SECRET_KEY")
	case strings.HasPrefix(s, PublishableKey):
		return errors.New("holds a publishable key, which belongs in CLERK_PUBLISHABLE_KEY")
	}
	return nil
}

// CheckSingle checks a value that a token's claim must equal, such as the issuer. If a
// comment or a second value were pasted into it, no token would ever match.
func CheckSingle(s string) error {
	if err := Misplaced(s); err != nil {
		return err
	}
	if strings.ContainsAny(s, "#,;") || strings.HasPrefix(s, "[") || strings.ContainsFunc(s, IsFiller) {
		return errors.New("must be one value, with no comment, list, quotes or spaces in it")
	}
	return nil
}

// CheckKey checks that s is the kind of key that prefix names.
func CheckKey(s, prefix string) error {
	switch {
	case !strings.HasPrefix(s, prefix):
		if err := Misplaced(s); err != nil {
			return err
		}
		if strings.Contains(s, "-BEGIN ") {
			return errors.New("holds a PEM key, which belongs in CLERK_PEM_PUBLIC_KEY")
		}
		return fmt.Errorf("must start with %s", prefix)
	case s == prefix:
		return errors.New("is cut off after its prefix")
	case strings.ContainsFunc(s, func(r rune) bool { return r > unicode.MaxASCII || r == '\\' || IsFiller(r) }):
		return errors.New("has a space, a line break or another stray character inside it")
	}
	return nil
}

// URL parses s as the address of a Clerk endpoint.
func URL(s string, allowHTTP bool) (*url.URL, error) {
	if err := Misplaced(s); err != nil {
		return nil, err
	}
	u, err := url.Parse(s)
	if err != nil || u.Hostname() == "" || (u.Scheme != "https" && u.Scheme != "http") {
		return nil, errors.New("is not a URL that starts with https://")
	}
	if u.User != nil {
		return nil, errors.New("must not hold a user name or password")
	}
	return u, CheckTransport(u, allowHTTP)
}

// CheckTransport refuses plain HTTP that would leave this host.
func CheckTransport(u *url.URL, allowHTTP bool) error {
	if u.Scheme == "https" || allowHTTP || IsLoopback(u.Hostname()) {
		return nil
	}
	return errors.New("uses plain HTTP to a host other than loopback: use https, or set GINMACHINE_ALLOW_HTTP=true (AllowHTTP) on a network that you trust")
}

// IsLoopback reports whether a host's name or address is this host's own.
func IsLoopback(host string) bool {
	ip, _ := netip.ParseAddr(host) // the zero Addr is no loopback
	return strings.EqualFold(host, "localhost") || ip.IsLoopback()
}

// APIURL returns the Backend API's base, ending in /v1. An empty s means Clerk's own.
func APIURL(s string, allowHTTP bool) (string, error) {
	if s == "" {
		s = "https://api.clerk.com"
	}
	u, err := URL(s, allowHTTP)
	if err != nil {
		return "", err
	}
	if strings.ContainsAny(s, "?#") {
		return "", errors.New("must not have a query or a fragment")
	}
	return strings.TrimSuffix(strings.TrimRight(u.String(), "/"), "/v1") + "/v1", nil
}

// PublishedKeysURL returns the JWKS URL that a publishable key implies.
func PublishedKeysURL(key string) (string, error) {
	if err := CheckKey(key, PublishableKey); err != nil {
		return "", err
	}
	encoded, ok := strings.CutPrefix(key, "pk_test_")
	if !ok {
		encoded, ok = strings.CutPrefix(key, "pk_live_")
	}
	if !ok {
		return "", errors.New("must start with pk_test_ or pk_live_")
	}
	decoded, err := base64.RawStdEncoding.DecodeString(strings.TrimRight(encoded, "="))
	host, whole := strings.CutSuffix(string(decoded), "$")
	u, urlErr := url.Parse("https://" + host)
	if err != nil || !whole || urlErr != nil || u.Host != host || u.Hostname() == "" {
		return "", errors.New("is cut off or damaged: it does not encode a host name")
	}
	return u.String() + "/.well-known/jwks.json", nil
}

// ShowURL returns s without the parts that may hold a secret.
func ShowURL(s string) string {
	u, err := url.Parse(Clean(s))
	if err != nil || u.Host == "" {
		return Hide(s)
	}
	return u.Scheme + "://" + u.Host + u.EscapedPath()
}

// ShowSingle returns s for a log. It hides a value that fails CheckSingle, since that may be a secret.
func ShowSingle(s string) string {
	if CheckSingle(Clean(s)) != nil {
		return Hide(s)
	}
	return s
}

// Hide shows only whether s is set.
func Hide(s string) string {
	if s == "" {
		return ""
	}
	return "[hidden]"
}

// StoreKind returns the kind of store at a URL: redis, postgres, sqlite or other. For "" it returns memory.
func StoreKind(address string) string {
	if address == "" {
		return "memory"
	}
	scheme, _, _ := strings.Cut(strings.ToLower(address), ":")
	switch scheme {
	case "redis", "rediss", "unix":
		return "redis"
	case "postgres", "postgresql":
		return "postgres"
	case "sqlite":
		return "sqlite"
	}
	return "other"
}
