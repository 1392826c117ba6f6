// node read.js KEY GATEWAY_URL, or node read.js KEY FOLDER_OF_AN_EXPORT
// Resolves the key's name on a Helia node, and prints each file of its tree as JSON.
// The node has no libp2p and no default router, so it talks to that one gateway or to nobody.
import { readFileSync } from 'node:fs'
import { car } from '@helia/car'
import { withHTTP } from '@helia/http'
import { ipns } from '@helia/ipns'
import { unixfs } from '@helia/unixfs'
import { CarReader } from '@ipld/car'
import { publicKeyFromProtobuf, publicKeyFromRaw } from '@libp2p/crypto/keys'
import { createHeliaLight } from 'helia'
import { unmarshalIPNSRecord } from 'ipns'
import { validate } from 'ipns/validator'
import { base36 } from 'multiformats/bases/base36'
import { CID } from 'multiformats/cid'

const [hex, where] = process.argv.slice(2)
const key = publicKeyFromRaw(Buffer.from(hex, 'hex'))
const name = key.toCID().toString(base36)
// Helia 7 leaves this type of key to its user.
const helia = createHeliaLight({ cryptos: [{ type: 'secp256k1', code: 2, publicKeyFromProtobuf }] })

let record, value
if (where.startsWith('http://127.0.0.1:')) {
  withHTTP(helia, { delegatedRouters: [where], recursiveGateways: [], filterAddrs: [], allowLocal: true, allowInsecure: true })
  await helia.start()
  for await (const step of ipns(helia).resolve(key.toMultihash())) value = step.value
  record = new Uint8Array(await (await fetch(`${where}/ipns/${name}?format=ipns-record`)).arrayBuffer())
} else {
  await helia.start()
  await car(helia).import(await CarReader.fromBytes(readFileSync(`${where}/${name}.car`)))
  record = readFileSync(`${where}/${name}.ipns-record`)
  value = unmarshalIPNSRecord(record).value
}
await validate(key, record)

const fs = unixfs(helia)
const files = {}
async function read (cid, path) {
  if ((await fs.stat(cid)).type === 'directory') {
    for await (const entry of fs.ls(cid)) await read(entry.cid, `${path}/${entry.name}`)
  } else {
    files[path] = Buffer.concat(await Array.fromAsync(fs.cat(cid))).toString('base64')
  }
}
await read(CID.parse(value.replace('/ipfs/', '')), '')
console.log(JSON.stringify({ name, files }))
await helia.stop()
