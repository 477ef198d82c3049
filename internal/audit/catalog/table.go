package catalog

// table is all that patrol knows of Dfns's operations, by today's names and the older ones.
//
// A name with * is a family, which takes in the writes that Dfns may add to it. Where one
// row lies within another, only the narrower counts. A name that no row covers is a plain
// write, unless it ends in a verb that reads.
//
// The paths, separated by spaces, are where the operation is used, as of Dfns's API 1.578.2.
// An operation that has none can never be shown to be unused.
var table = []row{
	{"*:Transfers:Create", MovesFunds, ""},

	{"Activities:Read", Reads, ""},

	{"AddressWatches:Read", Reads, ""},

	{"Agreements:Acceptance:Create", Writes, "/agreements/*/accept"},
	{"Agreements:Acceptance:Read", Reads, ""},
	{"Agreements:Read", Reads, ""},

	{"Alias:Read", Reads, ""},

	{"Allocations:*", MovesFunds, ""},
	{"Allocations:Read", Reads, ""},

	{"Analytics:Read", Reads, ""},

	{"Auth:*Delegated*", Administers, ""},
	{"Auth:Action:Sign", Qualifies, ""},
	{"Auth:Apps:*", Administers, ""},
	{"Auth:Apps:Read", Reads, ""},
	{"Auth:Creds:*", Administers, ""},
	{"Auth:Creds:Read", Reads, ""},
	{"Auth:Login:Delegated", Administers, "/auth/login/delegated"},
	{"Auth:Logs:Read", Reads, ""},
	{"Auth:Pats:Create", Writes, "/auth/pats"},
	{"Auth:Recover:Delegated", Administers, "/auth/recover/user/delegated"},
	{"Auth:Register:Delegated", Administers, "/auth/registration/delegated"},
	{"Auth:ServiceAccounts:*", Administers, ""},
	{"Auth:ServiceAccounts:Activate", Administers, "/auth/service-accounts/*/activate"},
	{"Auth:ServiceAccounts:Create", Administers, "/auth/service-accounts"},
	{"Auth:ServiceAccounts:Deactivate", Administers, "/auth/service-accounts/*/deactivate"},
	{"Auth:ServiceAccounts:Delete", Administers, "/auth/service-accounts/*"},
	{"Auth:ServiceAccounts:Read", Reads, ""},
	{"Auth:ServiceAccounts:Update", Administers, "/auth/service-accounts/*"},
	{"Auth:Types:*", Qualifies, ""},
	{"Auth:Types:Application", Qualifies, ""},
	{"Auth:Types:Employee", Qualifies, ""},
	{"Auth:Types:EndUser", Qualifies, ""},
	{"Auth:Types:Pat", Qualifies, ""},
	{"Auth:Types:ServiceAccount", Qualifies, ""},
	{"Auth:Users:*", Administers, ""},
	{"Auth:Users:Activate", Administers, "/auth/users/*/activate"},
	{"Auth:Users:Create", Administers, "/auth/users"},
	{"Auth:Users:Deactivate", Administers, "/auth/users/*/deactivate"},
	{"Auth:Users:Delete", Administers, "/auth/users/*"},
	{"Auth:Users:Read", Reads, ""},
	{"Auth:Users:Update", Administers, "/auth/users/*"},

	{"Billing:Read", Reads, ""},

	{"Events:Read", Reads, ""},

	{"Exchanges:Create", Writes, "/exchanges"},
	{"Exchanges:Delete", Writes, "/exchanges/*"},
	{"Exchanges:Deposits:Create", MovesFunds, "/exchanges/*/accounts/*/deposits"},
	{"Exchanges:Read", Reads, ""},
	{"Exchanges:Withdrawals:Create", MovesFunds, "/exchanges/*/accounts/*/withdrawals"},

	{"FeeSponsors:Create", Writes, "/fee-sponsors"},
	{"FeeSponsors:Delete", Writes, "/fee-sponsors/*"},
	{"FeeSponsors:Read", Reads, ""},
	{"FeeSponsors:Update", Writes, "/fee-sponsors/*/activate /fee-sponsors/*/deactivate"},
	{"FeeSponsors:Use", Writes, "/wallets/*/transactions /wallets/*/transfers"},

	{"Internal:Auth:Types:*", Qualifies, ""},
	{"Internal:Auth:Types:Staff", Qualifies, ""},

	{"KeyStores:Instructions:Keys:Sign", MovesFunds, ""},
	{"KeyStores:OnchainSignatures:Create", MovesFunds, ""},
	{"KeyStores:Read", Reads, ""},

	{"Keys:Create", Writes, "/keys /wallets"},
	{"Keys:Delegate", Administers, "/keys /keys/*/delegate /wallets /wallets/*/delegate"},
	{"Keys:Delete", Writes, "/keys/*"},
	{"Keys:Derive", Writes, "/keys/*/derive"},
	{"Keys:Export", Administers, "/keys/*/export /wallets/*/export"},
	{"Keys:Import", Writes, "/keys/import /wallets/import"},
	{"Keys:Read", Reads, ""},
	{"Keys:Reuse", Writes, "/wallets"},
	{"Keys:Signatures:Create", MovesFunds, "/keys/*/signatures /wallets/*/signatures"},
	{"Keys:Signatures:Read", Reads, ""},
	{"Keys:Update", Writes, "/keys/*"},

	{"Networks:Canton:Validators:Read", Reads, ""},
	{"Networks:CantonValidators:Create", Writes, "/networks/*/validators"},
	{"Networks:CantonValidators:Delete", Writes, "/networks/*/validators/*"},
	{"Networks:CantonValidators:Read", Reads, ""},
	{"Networks:CantonValidators:Update", Writes, "/networks/*/validators/*"},

	{"Orgs:Read", Reads, ""},
	{"Orgs:Settings:Read", Reads, ""},

	{"Payins:Read", Reads, ""},

	{"Payments:Create", MovesFunds, ""},

	{"Payouts:*", MovesFunds, ""},
	{"Payouts:Read", Reads, ""},

	{"PermissionAssignments:*", Administers, ""},
	{"PermissionAssignments:Read", Reads, ""},

	{"Permissions:*", Administers, ""},
	{"Permissions:Archive", Administers, "/permissions/*/archive"},
	{"Permissions:Assign", Administers, "/permissions/*/assignments"},
	{"Permissions:Assignments:Read", Reads, ""},
	{"Permissions:Create", Administers, "/permissions"},
	{"Permissions:Read", Reads, ""},
	{"Permissions:Revoke", Administers, "/permissions/*/assignments/*"},
	{"Permissions:Update", Administers, "/permissions/*"},

	{"Policies:*", Administers | ControlsPolicies, ""},
	{"Policies:Approvals:*", ControlsPolicies, ""},
	{"Policies:Approvals:Approve", ControlsPolicies, "/policy-approvals/*/decisions"},
	{"Policies:Approvals:Read", Reads, ""},
	{"Policies:Archive", Administers | ControlsPolicies, "/policies/*"},
	{"Policies:Create", Administers | ControlsPolicies, "/policies"},
	{"Policies:Evaluations:*", ControlsPolicies, ""},
	{"Policies:Evaluations:Read", Reads, ""},
	{"Policies:Read", Reads, ""},
	{"Policies:Update", Administers | ControlsPolicies, "/policies/*"},

	{"Registry:Addresses:Read", Reads, ""},
	{"Registry:ContractSchemas:Read", Reads, ""},

	{"Signatures:Create", MovesFunds, ""},

	{"Signers:ListSigners", Reads, ""},

	{"Stakes:*", MovesFunds, ""},
	{"Stakes:Create", MovesFunds, "/staking/stakes"},
	{"Stakes:Read", Reads, ""},
	{"Stakes:Update", MovesFunds, "/staking/stakes/*/actions"},

	{"Swaps:*", MovesFunds, ""},
	{"Swaps:Create", MovesFunds, "/swaps"},
	{"Swaps:Read", Reads, ""},

	{"Transactions:Create", MovesFunds, ""},

	{"Vaults:Read", Reads, ""},

	{"Wallets:BroadcastTransaction", MovesFunds, ""},
	{"Wallets:Create", Writes, "/wallets /wallets/import"},
	{"Wallets:Delegate", Administers, ""},
	{"Wallets:Export", Administers, ""},
	{"Wallets:GenerateSignature", MovesFunds, ""},
	{"Wallets:Offers:Read", Reads, ""},
	{"Wallets:Offers:Settle", MovesFunds, "/wallets/*/offers/*/accept /wallets/*/offers/*/reject"},
	{"Wallets:Read", Reads, ""},
	{"Wallets:ReadTransfer", Reads, ""},
	{"Wallets:Tags:Add", Writes, "/wallets /wallets/*/tags"},
	{"Wallets:Tags:Delete", Writes, "/wallets/*/tags"},
	{"Wallets:Transactions:Create", MovesFunds, "/wallets/*/transactions"},
	{"Wallets:Transactions:Read", Reads, ""},
	{"Wallets:TransferAsset", MovesFunds, ""},
	{"Wallets:Transfers:Create", MovesFunds, "/wallets/*/transfers /exchanges/*/accounts/*/deposits"},
	{"Wallets:Transfers:Read", Reads, ""},
	{"Wallets:Update", Writes, "/wallets/*"},

	{"Webhooks:Create", Writes, "/webhooks"},
	{"Webhooks:Delete", Writes, "/webhooks/*"},
	{"Webhooks:Events:Read", Reads, ""},
	{"Webhooks:Ping", Writes, "/webhooks/*/ping"},
	{"Webhooks:Read", Reads, ""},
	{"Webhooks:Update", Writes, "/webhooks/*"},

	{"Yields:*", MovesFunds, ""},
	{"Yields:Create", MovesFunds, "/yields"},
	{"Yields:Read", Reads, ""},
	{"Yields:Update", MovesFunds, "/yields/*/actions"},
}
