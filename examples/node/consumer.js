// A consumer on Dfns's own SDK. It lists the wallets and, given a wallet and an
// address, makes a signed transfer of the smallest unit.
//
//   node consumer.js SECRET [WALLET_ID ADDRESS]
import { GetSecretValueCommand, SecretsManagerClient } from '@aws-sdk/client-secrets-manager'
import { DfnsApiClient } from '@dfns/sdk'
import { AsymmetricKeySigner } from '@dfns/sdk-keysigner'

const [secretId, walletId, to] = process.argv.slice(2)
if (!secretId || (walletId && !to)) {
  console.error('usage: node consumer.js SECRET [WALLET_ID ADDRESS]')
  process.exit(2)
}

const secrets = new SecretsManagerClient()
let cached

// Call this before each use. It reads the secret at most once a minute, and
// rides out a Secrets Manager outage for as long as the token lasts.
async function dfns() {
  if (!cached || Date.now() >= Math.min(cached.readAt + 60_000, cached.expiresAt)) {
    try {
      const { SecretString } = await secrets.send(new GetSecretValueCommand({ SecretId: secretId }))
      const s = JSON.parse(SecretString)
      cached = { client: new DfnsApiClient({ ...s, signer: new AsymmetricKeySigner(s) }), expiresAt: Date.parse(s.expiresAt) }
    } catch (error) {
      if (!cached) throw error
    }
    cached.readAt = Date.now()
  }
  if (!(Date.now() < cached.expiresAt)) throw new Error(`${secretId} holds no live token: run patrol status`)
  return cached.client
}

const { items } = await (await dfns()).wallets.listWallets()
console.log(`wallets: ${items.length}`)

if (walletId) {
  const transfer = await (await dfns()).wallets.transferAsset({ walletId, body: { kind: 'Native', to, amount: '1' } })
  console.log(`transfer ${transfer.id}: ${transfer.status}`)
}
