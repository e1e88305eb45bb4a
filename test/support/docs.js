'use strict';

const Fs = require('node:fs');
const Path = require('node:path');

const read = (file) => Fs.readFileSync(Path.resolve(__dirname, '../..', file), 'utf8');

/** A page's JavaScript and TypeScript blocks. */
const samplesOf = (file) => Array.from(read(file).matchAll(/^```[jt]s\n([^]*?)^```/gm), (match) => match[1]);

module.exports = { read, samplesOf };
