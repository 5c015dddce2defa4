package ginmachine

import (
	"net/url"
	"slices"
	"strings"
	"unicode"
)

// normalOrigin returns an origin in the form in which origins are compared.
func normalOrigin(origin string) string { return strings.TrimSuffix(strings.ToLower(origin), "/") }

// normalOrigins returns a copy of Users.Origins in that form, without blank entries.
// The copy is nil only if the list is.
func normalOrigins(origins []string) []string {
	normal := slices.Clone(origins)
	for i, origin := range normal {
		normal[i] = normalOrigin(origin)
	}
	return slices.DeleteFunc(normal, func(origin string) bool { return strings.TrimSpace(origin) == "" })
}

// defaultPorts are those that a browser leaves out of an origin.
var defaultPorts = map[string]string{"http": "80", "https": "443"}

// isOrigin reports whether a browser could send an entry of Users.Origins as an
// origin: a scheme, a host in ASCII, and a port unless that is the default.
func isOrigin(entry string) bool {
	origin := normalOrigin(entry)
	u, err := url.Parse(origin)
	if err != nil || u.Hostname() == "" || origin != u.Scheme+"://"+u.Host {
		return false
	}
	if port, known := defaultPorts[u.Scheme]; known && u.Port() == port {
		return false
	}
	return !strings.ContainsFunc(u.Host, isNeverInHost)
}

func isNeverInHost(r rune) bool { return r == '*' || r == ',' || r > unicode.MaxASCII }
