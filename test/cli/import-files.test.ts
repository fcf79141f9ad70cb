import { existsSync, readFileSync } from 'node:fs'
import { describe, expect, test } from 'vitest'
import { jsonLines, SCHEMA, uuidOf, workplace } from './fixtures.js'

const sample = (name) =>
  readFileSync(new URL(`../formats/exports/${name}`, import.meta.url), 'utf8')
const [json, jsonl] = [sample('1.json'), sample('1.jsonl')]
const utf16 = (text) => Buffer.from(text, 'utf16le')

const SAVED_AS = {
  'a byte-order mark': (text) => `\uFEFF${text}`,
  'UTF-16': (text) => utf16(`\uFEFF${text}`),
  'big-endian UTF-16': (text) => utf16(`\uFEFF${text}`).swap16(),
  'UTF-16 with no mark': utf16,
  CRLF: (text) => text.replaceAll('\n', '\r\n'),
  'CR alone': (text) => text.replaceAll('\n', '\r'),
  'blank lines': (text) => `\n \n${text.replaceAll('\n', '\n\t\n\n')}`,
  'no last line break': (text) => text.trimEnd(),
  'upper-case uuids': (text) => text.replace(/"[0-9a-f-]{36}"/g, (uuid) => uuid.toUpperCase()),
}

describe('a file as people save it', () => {
  test.each(['1.json', '1.jsonl', '1.jetstream.json'])('%s gives the same scope', async (name) => {
    const { cli, write } = workplace()
    const resultOf = async (scope, content) => {
      const { stderr } = await cli('import', scope, write('saved.txt', content))
      return stderr || (await cli('export', scope)).stdout
    }
    const clean = await resultOf('clean', sample(name))
    expect(clean).toContain('lathe')
    for (const [how, save] of Object.entries(SAVED_AS)) {
      expect(await resultOf(how, save(sample(name))), how).toBe(clean)
    }
  })

  test('may be indented, or have its lines in any order', async () => {
    const { cli, write } = workplace()
    await cli('import', 'indented', write('a.json', JSON.stringify(JSON.parse(json), null, 2)))
    await cli('import', 'reversed', write('b.jsonl', jsonl.split('\n').reverse().join('\n')))
    for (const name of ['indented', 'reversed'])
      expect((await cli('export', name)).stdout).toBe(json)
  })
})

/** The sample with one fragment edited. Line 1 is the root, and line 3 the bolt. */
function edited(line, edit) {
  const fragments = jsonLines(jsonl)
  edit(fragments[line - 1], fragments)
  return fragments.map((fragment) => JSON.stringify(fragment)).join('\n')
}
const withValue = (line, key, value) => edited(line, ({ properties }) => (properties[key] = value))
const plain = (text) => text.replace(/,"export":.*/, '}')

describe('a broken file names the place, and changes nothing', () => {
  test.each([
    ['nothing', '\r\n', 'The file: it is empty'],
    ['no fragments', '[]', 'The file: it has no fragments'],
    ['other text', 'name,x\nbolt,1\n', 'Line 1: this is not valid JSON: at "name,x"'],
    ['a cut line', `\n${jsonl.slice(0, -20)}`, 'Line 6: this is not valid JSON'],
    ['a cut first line', jsonl.replace(/.{9}\n/, '\n'), 'Line 1: this is not valid JSON'],
    ['a cut array', json.slice(0, -3), 'Line 6: this is not valid JSON: it ends too soon'],
    ['a stray comma', json.replace('"bolt",', '"bolt",,'), 'Line 4: this is not valid JSON: at ",'],
    [
      'a code page',
      Buffer.from(jsonl.replace(/[^\n -~]/g, '').replace('bolt', 'böl'), 'latin1'),
      'Line 3: it is not valid UTF-8',
    ],
    [
      'a missing line',
      jsonl.replace(/.*"bolt".*\n/, ''),
      `Line 2: Part.twin: no fragment adds ${uuidOf(2)}`,
    ],
    ['two exports', jsonl + jsonl, 'Line 6: a second export starts here'],
    ['no object', `${jsonl}7`, 'Line 6: expected a fragment, got 7'],
    ['a bad type', edited(3, (bolt) => (bolt.type = 'remove')), 'Line 3: expected the type'],
    [
      'a bad uuid',
      json.replace(`"uuid":"${uuidOf(2)}`, '"uuid":"7'),
      'Fragment 3: expected a uuid, got "7"',
    ],
    ['one uuid in two classes', edited(3, (bolt) => (bolt.uuid = uuidOf(1))), 'Line 3: 11111111-'],
    ['a change with no add', edited(3, (bolt) => (bolt.type = 'change')), 'Line 3: it changes'],
    [
      'a wrong value',
      withValue(3, 'weight', '1'),
      'Line 3: Bolt.weight: expected a finite number, got "1"',
    ],
    [
      'a huge number',
      jsonl.replace('12.5', '1e999'),
      'Line 2: Part.weight: expected a finite number',
    ],
    [
      'a date with no zone',
      withValue(1, 'built', '2020-01-02T03:04'),
      'Machine.built: expected seconds since 1970',
    ],
    [
      'a mistyped field',
      withValue(3, 'wieght', 1),
      'Line 3: Bolt.wieght: the export gives no kind',
    ],
    [
      'a text that its formatting does not spell',
      withValue(1, 'notes', 'New'),
      'Line 1: Machine.notes: expected its formatting',
    ],
    [
      'a bad rich text',
      withValue(1, 'manual', [{ text: 1 }]),
      'Line 1: Machine.manual: expected an array of',
    ],
    [
      'an unknown kind',
      jsonl.replace('"list of string"', '"set of string"'),
      'Line 1: expected a kind',
    ],
    ['a newer version', jsonl.replace('"version":1', '"version":2'), 'Update y-jetstream'],
  ])('%s', async (_, content, message) => {
    const { cli, store, write } = workplace()
    const result = await cli('import', 'broken', write('broken', content))
    expect(result).toMatchObject({ code: 1, stdout: '', stderr: expect.stringContaining(message) })
    expect(existsSync(store)).toBe(false)
  })

  test.each([
    ['an invalid object', withValue(3, 'weight', -1), /Line 3: .*weight is negative/],
    [
      'a value outside its enum',
      withValue(1, 'state', 'broken'),
      /Line 1: Machine.state: expected one of/,
    ],
    ['an unknown class', edited(3, (bolt) => (bolt.clsName = 'Nut')), /Line 3: .*Nut/],
    [
      'another root',
      jsonl.replaceAll('"Machine"', '"Engine"'),
      /Line 1: the root is of the class "Engine"/,
    ],
  ])('against a schema: %s', async (_, content, message) => {
    const { cli, json, write } = workplace()
    const { epoch } = await json('import', 'kept', write('good.jsonl', jsonl))
    for (const text of [content, plain(content)]) {
      const result = await cli(
        'import',
        'kept',
        write('bad.jsonl', text),
        '--schema',
        SCHEMA,
        '--replace',
      )
      expect(result).toMatchObject({ code: 1, stderr: expect.stringMatching(message) })
    }
    expect(await json('list')).toMatchObject([{ epoch }])
  })
})

test('a dry run checks a file, and makes no store', async () => {
  const { json: run, store, write } = workplace()
  expect(await run('import', 'x', write('a.json', json), '--dry-run')).toMatchObject({ objects: 5 })
  expect(existsSync(store)).toBe(false)
})
