// blankie ships no types.

declare module 'blankie' {
    export const plugin: import('@hapi/hapi').Plugin<object>;
}
