package keys

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/rsa"
	"crypto/x509"
	"encoding/base64"
	"encoding/binary"
	"encoding/pem"
	"errors"
	"math/big"
	"os"
	"strings"
	"testing"
	"unicode/utf16"

	"github.com/golang-jwt/jwt/v5"
)

func armour(label string, der []byte) string {
	return string(pem.EncodeToMemory(&pem.Block{Type: label, Bytes: der}))
}

func toUTF16(order binary.AppendByteOrder) func(string) string {
	return func(s string) string {
		var out []byte
		for _, unit := range utf16.Encode([]rune("\ufeff" + s)) {
			out = order.AppendUint16(out, unit)
		}
		return string(out)
	}
}

func replace(pairs ...string) func(string) string { return strings.NewReplacer(pairs...).Replace }

func unchanged(s string) string { return s }

var (
	layouts = map[string]func(string) string{
		"as is": unchanged,
		"no armour": func(s string) string {
			lines := strings.SplitAfter(strings.TrimSpace(s), "\n")
			return strings.Join(lines[1:len(lines)-1], "")
		},
		"text above":   func(s string) string { return "subject=CN = clerk\n" + s },
		"smart dashes": replace("-----", "—–"),
		"JSON slashes": replace("/", `\/`),
	}
	lineEnds = map[string]func(string) string{
		"LF": unchanged, "CRLF": replace("\n", "\r\n"), "CR": replace("\n", "\r"),
		`\n`: replace("\n", `\n`), `\r\n`: replace("\n", `\r\n`), `\\n`: replace("\n", `\\n`),
		"one line": replace("\n", ""), "spaces": replace("\n", " "), "no-break spaces": replace("\n", "\u00a0", " ", "\u00a0"),
		"indented": replace("\n", "\n \t"), "continued": replace("\n", "\\\n"), "each line quoted": replace("\n", "\"\n\""),
	}
	wrappings = map[string]func(string) string{
		"bare":          unchanged,
		"double quotes": func(s string) string { return ` "` + s + "\"\n" },
		"curly quotes":  func(s string) string { return "“" + s + "”" },
	}
	encodings = map[string]func(string) string{
		"UTF-8": unchanged, "BOM": func(s string) string { return "\ufeff" + s },
		"UTF-16LE": toUTF16(binary.LittleEndian), "UTF-16BE": toUTF16(binary.BigEndian),
	}
	transports = map[string]func(string) string{
		"direct": unchanged, "base64": func(s string) string { return base64.StdEncoding.EncodeToString([]byte(s)) + "\n" },
	}
)

// mix applies every change to every text.
func mix(texts map[string]string, changes map[string]func(string) string) map[string]string {
	mixed := map[string]string{}
	for name, text := range texts {
		for change, apply := range changes {
			mixed[name+", "+change] = apply(text)
		}
	}
	return mixed
}

func TestAKeyLoadsInEveryMixtureOfShapes(t *testing.T) {
	private := firstKey()
	public, cert := &private.PublicKey, &x509.Certificate{SerialNumber: big.NewInt(1)}
	texts := map[string]string{
		"PKIX":        armour("PUBLIC KEY", must(x509.MarshalPKIXPublicKey(public))),
		"PKCS#1":      armour("RSA PUBLIC KEY", x509.MarshalPKCS1PublicKey(public)),
		"certificate": armour("CERTIFICATE", must(x509.CreateCertificate(rand.Reader, cert, cert, public, private))),
	}
	for _, changes := range []map[string]func(string) string{layouts, lineEnds, wrappings, encodings, transports} {
		texts = mix(texts, changes)
	}
	failures := 0
	for name, text := range texts {
		if set, err := ParsePEM(text); err != nil || !set.keys[0].public.Equal(public) {
			if failures++; failures > 10 {
				t.Fatal("and more")
			}
			t.Errorf("%s: %v", name, err)
		}
	}
}

func TestABadKeyIsRefusedWithItsCause(t *testing.T) {
	private := firstKey()
	ec := must(ecdsa.GenerateKey(elliptic.P256(), rand.Reader))
	pkix := func(public any) string { return armour("PUBLIC KEY", must(x509.MarshalPKIXPublicKey(public))) }
	ofBits := func(n uint) string {
		return pkix(&rsa.PublicKey{N: new(big.Int).Sub(new(big.Int).Lsh(big.NewInt(1), n), big.NewInt(1)), E: 65537})
	}
	good, pkcs8 := pkix(&private.PublicKey), must(x509.MarshalPKCS8PrivateKey(private))
	lines := strings.Split(good, "\n")

	for name, tc := range map[string]struct{ text, want string }{
		"the first line only":         {text: lines[0], want: "cut off"},
		"half of it":                  {text: good[:len(good)/2], want: "cut off"},
		"a line missing":              {text: strings.Replace(good, lines[3], "", 1), want: "cut off"},
		"a path":                      {text: "./keys/clerk.pem", want: "_FILE"},
		"a URL":                       {text: "https://a.test/jwks.json", want: "CLERK_JWKS_URL"},
		"two keys":                    {text: good + ofBits(2048), want: "2 PEM blocks"},
		"a private key":               {text: armour("PRIVATE KEY", pkcs8), want: "private key"},
		"a private key, unlabelled":   {text: base64.StdEncoding.EncodeToString(x509.MarshalPKCS1PrivateKey(private)), want: "private key"},
		"a private key, mislabelled":  {text: armour("PUBLIC KEY", pkcs8), want: "private key"},
		"a private key after the key": {text: good + armour("ENCRYPTED PRIVATE KEY", []byte("x")), want: "private key"},
		"an elliptic curve":           {text: pkix(&ec.PublicKey), want: "not an RSA"},
		"too short":                   {text: ofBits(2047), want: "2047 bits"},
		"too long":                    {text: ofBits(8193), want: "8193 bits"},
		"an exponent of one":          {text: pkix(&rsa.PublicKey{N: private.N, E: 1}), want: "exponent"},
	} {
		if _, err := ParsePEM(tc.text); err == nil || !strings.Contains(err.Error(), tc.want) {
			t.Errorf("%s: got %v, want %q", name, err, tc.want)
		}
	}
	if _, err := ParsePEM(ofBits(8192)); err != nil {
		t.Errorf("8192 bits: %v", err)
	}
}

func wantSoundKeys(t *testing.T, set *Set) {
	t.Helper()
	if len(set.keys) == 0 {
		t.Fatal("an empty set")
	}
	for _, k := range set.keys {
		if bits := k.public.N.BitLen(); bits < 2048 || bits > 8192 || k.public.E < 3 {
			t.Fatalf("a key of %d bits, with exponent %d", bits, k.public.E)
		}
	}
	unsigned := must(jwt.New(jwt.SigningMethodRS256).SigningString())
	if _, err := jwt.Parse(unsigned+"."+strings.Repeat("A", 342), set.Keyfunc); !errors.Is(err, jwt.ErrTokenSignatureInvalid) {
		t.Fatal("a blank signature verified")
	}
}

func FuzzParsePEM(f *testing.F) {
	seed := map[string]string{"": string(must(os.ReadFile("../../testdata/public.pem")))}
	for _, changes := range []map[string]func(string) string{layouts, lineEnds, wrappings, encodings, transports} {
		for _, text := range mix(seed, changes) {
			f.Add(text)
		}
	}
	f.Fuzz(func(t *testing.T, text string) {
		if set, err := ParsePEM(text); err == nil {
			wantSoundKeys(t, set)
		}
	})
}
