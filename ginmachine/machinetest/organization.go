package machinetest

import (
	"cmp"
	"fmt"
	"math/big"
	"slices"
	"strings"

	"github.com/golang-jwt/jwt/v5"
)

// addOrganization sets the claims o and fea, as in version 2 of Clerk's session tokens.
func (s Session) addOrganization(claims jwt.MapClaims) {
	org := map[string]string{
		"id":  cmp.Or(s.OrgID, newID("org_")),
		"rol": strings.TrimPrefix(cmp.Or(s.Role, "member"), "org:"),
	}
	claims["o"] = org

	features, names, masks := encodePermissions(s.Permissions)
	if len(features) > 0 {
		claims["fea"] = strings.Join(features, ",")
		org["per"] = strings.Join(names, ",")
		org["fpm"] = strings.Join(masks, ",")
	}
}

// encodePermissions returns the distinct features and names in the permissions,
// and a bit mask for each feature. Bit n of a mask grants names[n] for that feature.
func encodePermissions(permissions []string) (features, names, masks []string) {
	granted := map[string]*big.Int{} // by feature
	for _, permission := range permissions {
		feature, name := splitPermission(permission)
		if strings.HasPrefix(feature, "sys_") {
			continue
		}
		feature = "o:" + feature
		if granted[feature] == nil {
			granted[feature] = new(big.Int)
			features = append(features, feature)
		}
		if !slices.Contains(names, name) {
			names = append(names, name)
		}
		granted[feature].SetBit(granted[feature], slices.Index(names, name), 1)
	}
	for _, feature := range features {
		masks = append(masks, granted[feature].String())
	}
	return features, names, masks
}

func splitPermission(permission string) (feature, name string) {
	feature, name, _ = strings.Cut(strings.TrimPrefix(permission, "org:"), ":")
	if feature == "" || name == "" || strings.Contains(permission, ",") {
		panic(fmt.Sprintf("machinetest: the permission %q is not of the form org:FEATURE:NAME", permission))
	}
	return feature, name
}
