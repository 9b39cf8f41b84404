// A self-checking bench for @TOP@, in Verilog-2005. It prints one line that starts with PASS or FAIL.
// Run it in the folder that holds the hex files, for instance:
//   @ICARUS@
// Define WAVES to write bench.vcd.
`timescale 1ns / 1ps

module @TOP@_tb;
  localparam IN_BITS = @IN_BITS@, OUT_BITS = @OUT_BITS@, KEEP_BITS = OUT_BITS / 8;
  localparam COMMANDS = @COMMANDS@, INPUTS = @INPUTS@, OUTPUTS = @OUTPUTS@;
  localparam PATIENCE = @PATIENCE@;  // Cycles without progress after which the core is taken to be stuck.
  localparam RESET = 0, STALL = 1, WRITE = 2, EXPECT = 3, WAIT_IRQ = 4;
  localparam SEND = 5, WAIT_SENT = 6, RECEIVE = 7, IDLE = 8;

  reg [79:0] commands[0:COMMANDS-1];
  reg [IN_BITS+3:0] stimulus[0:INPUTS-1];
  reg [OUT_BITS+KEEP_BITS+3:0] expected[0:OUTPUTS-1];

  reg aclk = 0, aresetn = 0;
  reg [IN_BITS-1:0] s_tdata = 0;
  reg s_tuser = 0, s_tlast = 0, s_tvalid = 0, m_tready = 0;
  wire [OUT_BITS-1:0] m_tdata;
  wire [KEEP_BITS-1:0] m_tkeep;
  wire s_tready, m_tlast, m_tdest, m_tvalid, irq;
  reg [11:0] address = 0;
  reg [31:0] wdata = 0;
  reg [3:0] wstrb = 0;
  reg awvalid = 0, wvalid = 0, arvalid = 0;
  wire awready, wready, bvalid, arready, rvalid;
  wire [1:0] bresp, rresp;
  wire [31:0] rdata;

  @TOP@ dut (
      .aclk(aclk), .aresetn(aresetn), .irq(irq),
      .s_axis_tdata(s_tdata), .s_axis_tuser(s_tuser), .s_axis_tlast(s_tlast),
      .s_axis_tvalid(s_tvalid), .s_axis_tready(s_tready),
      .m_axis_tdata(m_tdata), .m_axis_tkeep(m_tkeep), .m_axis_tlast(m_tlast), .m_axis_tdest(m_tdest),
      .m_axis_tvalid(m_tvalid), .m_axis_tready(m_tready),
      .s_axil_awaddr(address), .s_axil_awprot(3'b000), .s_axil_awvalid(awvalid), .s_axil_awready(awready),
      .s_axil_wdata(wdata), .s_axil_wstrb(wstrb), .s_axil_wvalid(wvalid), .s_axil_wready(wready),
      .s_axil_bresp(bresp), .s_axil_bvalid(bvalid), .s_axil_bready(1'b1),
      .s_axil_araddr(address), .s_axil_arprot(3'b000), .s_axil_arvalid(arvalid), .s_axil_arready(arready),
      .s_axil_rdata(rdata), .s_axil_rresp(rresp), .s_axil_rvalid(rvalid), .s_axil_rready(1'b1)
  );

  always #5 aclk = !aclk;

  integer cycle = 0, last_progress = 0, seed = 1;
  integer queued = 0, sent = 0, received = 0;
  reg [31:0] gap = 0, stall = 0;  // Chances per cycle, in 65536ths.
  reg failed = 0;

  task fail;
    begin
      failed = 1;
`ifdef __ICARUS__
      $finish_and_return(1);
`else
      $finish;
`endif
    end
  endtask

  // The camera.
  always @(posedge aclk) begin
    if (s_tvalid && s_tready) begin
      sent = sent + 1;
      last_progress = cycle;
    end
    if (!s_tvalid || s_tready) begin
      s_tvalid <= 0;
      if (sent < queued && ($random(seed) & 32'hffff) >= gap) begin
        s_tvalid <= 1;
        {s_tlast, s_tuser, s_tdata} <= stimulus[sent][IN_BITS+1:0];
      end
    end
  end

  // The sink, and the checks of every cycle.
  wire [OUT_BITS+KEEP_BITS+3:0] beat = {2'b00, m_tdest, m_tlast, m_tkeep, m_tdata};
  wire [43:0] others = {m_tvalid, s_tready, irq, awready, wready, bvalid, bresp, arready, rvalid, rresp, rdata};

  always @(posedge aclk) begin
    cycle = cycle + 1;
    m_tready <= ($random(seed) & 32'hffff) >= stall;
    if (aresetn && !failed) begin
      if (^{beat, others} === 1'bx) begin
        $display("FAIL: an output is X or Z in cycle %0d: m_axis %h, others %b", cycle, beat, others);
        fail;
      end else if (m_tvalid && m_tready) begin
        if (received >= OUTPUTS || beat !== expected[received]) begin
          $display("FAIL: beat %0d of m_axis is %h but should be %h", received, beat, expected[received]);
          fail;
        end
        received = received + 1;
        last_progress = cycle;
      end else if (cycle - last_progress > PATIENCE) begin
        $display("FAIL: stuck after %0d beats in and %0d beats out", sent, received);
        fail;
      end
    end
  end

  // The host. It acts on falling edges, so that it never races the core.
  integer index;
  reg [3:0] step;
  reg [11:0] register;
  reg [31:0] value, extra;

  always @(posedge aclk) begin
    if (awready) awvalid <= 0;
    if (wready) wvalid <= 0;
    if (arready) arvalid <= 0;
  end

  initial begin
`ifdef WAVES
    $dumpfile("bench.vcd");
    $dumpvars;
`endif
    $readmemh("@TOP@_commands.hex", commands);
    $readmemh("@TOP@_stimulus.hex", stimulus);
    $readmemh("@TOP@_expected.hex", expected);
    for (index = 0; index < COMMANDS && !failed; index = index + 1) begin
      {step, register, value, extra} = commands[index];
      last_progress = cycle;
      case (step)
        RESET: begin
          repeat (2) @(negedge aclk);
          aresetn = 1;
        end
        STALL: {gap, stall} = {value, extra};
        WRITE: begin
          {address, wdata, wstrb} = {register, value, extra[3:0]};
          {awvalid, wvalid} <= 2'b11;
          @(negedge aclk);
          while (!bvalid) @(negedge aclk);
          if (bresp !== {extra[4], 1'b0}) begin
            $display("FAIL: writing %h to register %h gave response %b", value, register, bresp);
            fail;
          end
        end
        EXPECT: begin
          address = register;
          arvalid <= 1;
          @(negedge aclk);
          while (!rvalid) @(negedge aclk);
          if ((rdata & extra) !== value) begin
            $display("FAIL: register %h reads %h but should read %h", register, rdata & extra, value);
            fail;
          end
        end
        WAIT_IRQ: while (!irq) @(negedge aclk);
        SEND: queued = value;
        WAIT_SENT: while (sent < queued) @(negedge aclk);
        RECEIVE: while (received < value) @(negedge aclk);
        IDLE: repeat (value) @(negedge aclk);
        default: begin
          $display("FAIL: command %0d is unknown; are the hex files in the working folder?", index);
          fail;
        end
      endcase
    end
    if (!failed) $display("PASS: %0d beats in, %0d beats out, %0d cycles", sent, received, cycle);
    $finish;
  end
endmodule
