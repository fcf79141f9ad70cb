// Reads and writes IndexedDB directly, as the documented layout has it.

const resultOf = (request) =>
  new Promise((resolve, reject) => {
    request.onsuccess = () => resolve(request.result)
    request.onerror = () => reject(request.error)
  })

export async function storedRecords(name) {
  const database = await resultOf(indexedDB.open(name))
  const records = await resultOf(database.transaction('records').objectStore('records').getAll())
  database.close()
  return records
}

export async function storedSize(name) {
  const records = await storedRecords(name)
  const bytes = records.reduce((sum, { update }) => sum + update.length, 0)
  return { records: records.length, bytes }
}

/** Makes a database from JSON, in which `{ base64 }` stands for bytes. */
export async function createDatabase(name, json) {
  const revive = (_key, value) =>
    value?.base64 === undefined ? value : Uint8Array.from(atob(value.base64), (c) => c.charCodeAt())
  const { version, scopes, records } = JSON.parse(json, revive)
  const request = indexedDB.open(name, version)
  request.onupgradeneeded = ({ target: { result } }) => {
    const scopeStore = result.createObjectStore('scopes')
    const store = result.createObjectStore('records', { keyPath: 'position', autoIncrement: true })
    store.createIndex('log', 'log')
    for (const [scope, log] of Object.entries(scopes)) scopeStore.add(log, scope)
    for (const record of records) store.add(record)
  }
  ;(await resultOf(request)).close()
}
