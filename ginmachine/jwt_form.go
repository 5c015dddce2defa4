package ginmachine

import (
	"encoding/base64"
	"errors"
	"fmt"
	"strings"

	"github.com/golang-jwt/jwt/v5"
)

// maxHeaderBytes is ten times the size of Clerk's headers. A header is decoded before the
// signature is checked, so without a limit a forgery could cost much time.
const maxHeaderBytes = 1024

// Strict decoding, with checkJWTForm, means that no token can be written in two ways. We
// check the claims ourselves, because golang-jwt's validator accepts an nbf of 1e300.
var parser = jwt.NewParser(jwt.WithValidMethods([]string{"RS256"}), jwt.WithStrictDecoding(), jwt.WithoutClaimsValidation())

var (
	refusedEncoding   = refuse(ErrMalformedToken, errors.New("the JWT is not plain base64url: look for spaces, quotes or padding"))
	refusedJSON       = refuse(ErrMalformedToken, errors.New("the JWT's header or payload is not a JSON object"))
	refusedWideHeader = refuse(ErrMalformedToken, errors.New("the JWT's header is larger than 1 KiB"))
	refusedCrit       = refuse(ErrMalformedToken, errors.New("the JWT's header demands an extension (crit)"))
)

// rawPayload makes golang-jwt return the payload as JSON text. We decode it only once the
// signature has passed, and then by exact names (see object).
type rawPayload struct {
	jwt.RegisteredClaims // stays empty; it makes this a jwt.Claims
	json                 string
}

func (p *rawPayload) UnmarshalJSON(data []byte) error {
	p.json = string(data)
	return nil
}

// checkJWTForm refuses malformed tokens that golang-jwt would accept, or would be slow to
// refuse.
func checkJWTForm(token string) *Refusal {
	parts := strings.Count(token, ".") + 1
	switch {
	case parts != 3:
		return refuse(ErrMalformedToken, fmt.Errorf("the token is not opaque, and has %d parts where a JWT has 3", parts))
	case strings.Contains(token, "\n") || strings.Contains(token, "\r"): // base64 would skip them
		return refusedEncoding
	case strings.IndexByte(token, '.') > base64.RawURLEncoding.EncodedLen(maxHeaderBytes):
		return refusedWideHeader
	}
	return nil
}

func checkHeader(header *object) *Refusal {
	header.require("alg")
	header.text("alg")
	header.text("kid")
	switch {
	case header.err != nil:
		return refuse(ErrMalformedToken, fmt.Errorf("in the JWT's header, %w", header.err))
	case header.has("crit"): // RFC 7515, 4.1.11: we know no extension
		return refusedCrit
	}
	return nil
}

// refuseUnparsed says why golang-jwt gave up on a token before it asked for keys.
func refuseUnparsed(token string, err error) *Refusal {
	if _, notBase64 := errors.AsType[base64.CorruptInputError](err); notBase64 {
		return refusedEncoding
	}
	if errors.Is(err, jwt.ErrTokenMalformed) {
		return refusedJSON
	}
	// The only other cause is the algorithm. The library's error does not always name it, so
	// read the header.
	encoded, _, _ := strings.Cut(token, ".")
	decoded, _ := parser.DecodeSegment(encoded)
	header, _ := parseObject(string(decoded))
	if refusal := checkHeader(header); refusal != nil {
		return refusal
	}
	return refuse(ErrInvalidSignature, fmt.Errorf("the algorithm is %.16q, not RS256", header.text("alg")))
}
