// Compiles the given WGSL files with Tint, and fails if any has an error or a warning.

const fs = require("fs");

async function main(paths) {
    const { create } = await import(require.resolve("webgpu"));
    const gpu = create(["backend=null"]);
    const adapter = await gpu.requestAdapter();
    const device = await adapter.requestDevice({ requiredFeatures: ["subgroups"] });
    device.pushErrorScope("validation");
    let failures = 0;
    for (const path of paths) {
        const code = fs.readFileSync(path, "utf8");
        const { messages } = await device.createShaderModule({ code }).getCompilationInfo();
        for (const { lineNum, message } of messages) {
            console.error(`${path}:${lineNum}: ${message}\n${code.split("\n")[lineNum - 1]}`);
        }
        failures += messages.length > 0;
    }
    console.log(`Tint accepts ${paths.length - failures} of ${paths.length} shaders`);
    process.exit(failures > 0 ? 1 : 0);
}

main(process.argv.slice(2));
