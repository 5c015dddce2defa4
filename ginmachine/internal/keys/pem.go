package keys

import (
	"crypto"
	"crypto/rsa"
	"crypto/x509"
	"encoding/base64"
	"errors"
	"fmt"
	"regexp"
	"strings"
	"unicode"

	"github.com/ginmachineauth/gin-machine-auth/ginmachine/internal/setting"
)

// The sizes that an RSA key may have.
const (
	minBits = 2048
	maxBits = 8192
)

var (
	// Line ends and tabs as JSON, shells and PowerShell escape them.
	escapedSpace = regexp.MustCompile("\\\\+[nrt]|`r`n")
	// \p{Pd} is any dash: word processors replace runs of hyphens.
	header = regexp.MustCompile(`\p{Pd}+\s*BEGIN[A-Z0-9\s\p{Zs}]*\p{Pd}+`)
	footer = regexp.MustCompile(`\p{Pd}+\s*END`)

	errPrivate = errors.New("holds a private key: use the public key, and keep the private one off this server")
	errDamaged = errors.New("is cut off, damaged or not a PEM public key: copy the whole key again (to name a file, use the variable's _FILE form)")
)

// ParsePEM returns a Set with the one RSA public key in text. That may be PKIX, PKCS#1 or a
// certificate. It tolerates the damage that pasting does, such as lost or escaped line
// breaks, quotes and a missing header.
func ParsePEM(text string) (*Set, error) {
	const maxWrappings = 3 // the key's own base64, the whole file's, and one to spare
	for range maxWrappings {
		der, err := unwrap(text)
		if err != nil {
			return nil, err
		}
		public, err := parseDER(der)
		if errors.Is(err, errDamaged) {
			text = string(der)
			continue
		}
		if err != nil {
			return nil, err
		}
		checked, err := checkRSA(public)
		if err != nil {
			return nil, fmt.Errorf("holds %w", err)
		}
		return &Set{keys: []key{forAnyKid(checked)}}, nil
	}
	return nil, errDamaged
}

// unwrap removes one layer of armour and base64 from text.
func unwrap(text string) ([]byte, error) {
	text = setting.Clean(text)
	if err := setting.Misplaced(text); err != nil {
		return nil, err
	}
	if strings.HasPrefix(text, "https://") || strings.HasPrefix(text, "http://") {
		return nil, errors.New("holds a URL, which belongs in CLERK_JWKS_URL")
	}
	text = escapedSpace.ReplaceAllString(text, " ")

	headers := header.FindAllStringIndex(text, -1)
	for _, at := range headers {
		if strings.Contains(text[at[0]:at[1]], "PRIVATE") {
			return nil, errPrivate
		}
	}
	if len(headers) > 1 {
		return nil, fmt.Errorf("holds %d PEM blocks: keep only the key that signs tokens", len(headers))
	}
	if len(headers) == 1 {
		text = text[headers[0][1]:]
	}
	if at := footer.FindStringIndex(text); at != nil {
		text = text[:at[0]]
	}

	der, err := base64.RawStdEncoding.DecodeString(strings.Map(func(r rune) rune {
		if r == '=' || r == '\\' || setting.IsFiller(r) || unicode.Is(unicode.Pd, r) {
			return -1
		}
		return r
	}, text))
	if err != nil {
		return nil, errDamaged
	}
	return der, nil
}

// parseDER tries each format in turn, since the PEM label may be missing or wrong.
func parseDER(der []byte) (crypto.PublicKey, error) {
	if public, err := x509.ParsePKIXPublicKey(der); err == nil {
		return public, nil
	}
	if public, err := x509.ParsePKCS1PublicKey(der); err == nil {
		return public, nil
	}
	if cert, err := x509.ParseCertificate(der); err == nil {
		return cert.PublicKey, nil
	}
	_, pkcs8 := x509.ParsePKCS8PrivateKey(der)
	_, pkcs1 := x509.ParsePKCS1PrivateKey(der)
	_, sec1 := x509.ParseECPrivateKey(der)
	if pkcs8 == nil || pkcs1 == nil || sec1 == nil {
		return nil, errPrivate
	}
	return nil, errDamaged
}

func checkRSA(public crypto.PublicKey) (*rsa.PublicKey, error) {
	k, ok := public.(*rsa.PublicKey)
	switch {
	case !ok:
		return nil, fmt.Errorf("a key that is not an RSA public key (%T): Clerk signs with RS256", public)
	case k.N.BitLen() < minBits || k.N.BitLen() > maxBits:
		return nil, fmt.Errorf("an RSA key of %d bits: it must have %d to %d", k.N.BitLen(), minBits, maxBits)
	case k.N.Bit(0) == 0 || k.E < 3 || k.E%2 == 0 || k.E > 1<<31-1:
		return nil, errors.New("a damaged RSA key: its modulus or exponent is impossible")
	}
	return k, nil
}
