package ginmachine

import (
	"encoding/base64"
	"errors"
	"fmt"
	"strings"
)

// machineClass is the "cat" header of a machine token. Users' session tokens
// are signed with the same key and have another.
const machineClass = "cl_B7d4PD333AAA"

var segmentEncoding = base64.RawURLEncoding.Strict()

// signedJWT is a token that is taken apart but not yet trusted.
type signedJWT struct {
	header    string // as it was sent
	signed    digest // of the header and payload as they were sent
	payload   []byte
	signature []byte
}

// jwtHeader is a header of the right form. It is immutable.
type jwtHeader struct {
	encoded    string
	kid        string
	notMachine *Refusal // to give once the signature and the subject have passed
}

func splitJWT(token string) (t signedJWT, refusal *Refusal) {
	if n := strings.Count(token, ".") + 1; n != 3 {
		return t, refuse(ErrMalformedToken, fmt.Errorf("the token is not opaque, and has %d parts where a JWT has 3", n))
	}
	header, rest, _ := strings.Cut(token, ".")
	payload, signature, _ := strings.Cut(rest, ".")
	t.header, t.signed = header, digestOf(token[:len(header)+1+len(payload)])
	if t.payload, refusal = decodeSegment("payload", payload); refusal == nil {
		t.signature, refusal = decodeSegment("signature", signature)
	}
	return t, refusal
}

func decodeSegment(name, segment string) ([]byte, *Refusal) {
	data, err := segmentEncoding.DecodeString(segment)
	// The decoder skips line breaks, which the length gives away.
	if err != nil || segmentEncoding.EncodedLen(len(data)) != len(segment) {
		return nil, refuse(ErrMalformedToken, errors.New("the JWT's "+name+" is not plain base64url: look for spaces, quotes or padding"))
	}
	return data, nil
}

func parseHeader(encoded string) (*jwtHeader, *Refusal) {
	data, refusal := decodeSegment("header", encoded)
	if refusal != nil {
		return nil, refusal
	}
	fields, ok := parseObject(data)
	if !ok {
		return nil, refuse(ErrMalformedToken, errors.New("the JWT's header is not a JSON object"))
	}
	fields.require("alg")
	alg, kid := fields.text("alg"), fields.text("kid")
	switch {
	case fields.err != nil:
		return nil, refuse(ErrMalformedToken, fmt.Errorf("in the JWT's header, %w", fields.err))
	case fields.has("crit"): // RFC 7515, 4.1.11: we know no extension
		return nil, refuse(ErrMalformedToken, errors.New("the JWT's header demands an extension (crit)"))
	case alg != "RS256":
		return nil, refuse(ErrInvalidSignature, fmt.Errorf("the algorithm is %.16q, not RS256", alg))
	}
	// A copy, since a substring would keep the whole token in memory.
	return &jwtHeader{encoded: strings.Clone(encoded), kid: kid, notMachine: checkClass(&fields)}, nil
}

func checkClass(header *object) *Refusal {
	if cat := header.text("cat"); header.has("cat") && cat != machineClass {
		return refuse(ErrNotMachineToken, fmt.Errorf("the token's class (cat) is %.32q", cat))
	}
	if typ := header.text("typ"); header.has("typ") && typ != "JWT" {
		return refuse(ErrNotMachineToken, fmt.Errorf("the token's type (typ) is %.32q", typ))
	}
	return nil
}
